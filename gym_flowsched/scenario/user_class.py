"""A class of users: its costs, channel, job sizes and arrivals."""

import itertools
import math
import numbers
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import PrivateAttr, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario.chains import long_run_matrix
from gym_flowsched.scenario.fading import Fading
from gym_flowsched.scenario.fields import (
    MAX_CONDITIONS,
    Count,
    NonNegative,
    Number,
    Places,
    Positive,
    Probability,
    Record,
    StochasticMatrix,
    must_be,
)
from gym_flowsched.scenario.options import Size
from gym_flowsched.scenario.replay import AnyReplay, ClarkeReplay, Replay

# No size drawn from a 53-bit uniform number is this large, so it stands for μ = 1.
_CERTAIN_WORK = 40.0

ARRIVAL_FORMS = ("arrival", "arrival_per_second", "load")
_SET_BY_FADING = ("completion", "rates_bps", "transition", "q_bg", "q_gg")
_IN_SECONDS = {"max_delay": "max_delay_seconds", "deadline": "deadline_seconds"}
_SAME_THING = (
    *_IN_SECONDS.items(),
    ("completion", "rates_bps"),
    ("transition", "q_bg"),
    ("transition", "q_gg"),
    *(("fading", key) for key in _SET_BY_FADING),
    *itertools.combinations(ARRIVAL_FORMS, 2),
)


_Delay = Annotated[
    Number, must_be(lambda slots: 1 <= slots < math.inf, "1 slot or more, which any flow takes")
]
_Share = Annotated[Number, must_be(lambda share: 0 < share <= 1, "a share above 0, and at most 1")]


class _TotalRate(tuple[float, ...]):
    """An arrival rate given as one number, until it is split over the conditions."""


def _total_or_list(given: Any, validate: ValidatorFunctionWrapHandler) -> tuple[float, ...]:
    is_total = isinstance(given, numbers.Real | str)
    return _TotalRate(validate([given])) if is_total else validate(given)


class UserClass(Record):
    """Users with the same statistics. Lists have an entry for each condition, worst first.

    Inside a `Scenario`, `completion`, `transition`, `arrival` and `initial` are always full
    tuples, in whichever form they were given.

    Args:
        name: Shown in tables and pictures; "class1", "class2" and so on by default.
        holding_cost: What a user costs for each slot that it stays.
        fading: Radio parameters, in place of `completion`, `rates_bps` and `transition`.
        completion: The probability that a served user finishes in the slot.
        rates_bps: Data rates, in place of `completion`.
        mean_size_bits: The mean size of a flow, for `rates_bps` or `fading`.
        transition: The probability of each condition (column) a slot after each condition (row).
        q_bg: With two conditions, the probability of going from bad to good.
        q_gg: With two conditions, the probability of staying good.
        arrival: New users per slot. One number is split by the channel's steady state, or at
            measured rates by the logs' own shares of time.
        arrival_per_second: New users a second, in place of `arrival`.
        load: This class's part of the scenario's load, in place of `arrival`.
        capacity: The most users present. A further one is blocked.
        initial: The users present at the start.
        blocking_cost: What a blocked user costs.
        size: The shape of the flows' sizes.
        replay: Measured traces, or "clarke" for a generated trace of `fading`, that channels
            follow in place of `transition`.
        max_delay: A limit on its mean delay, in slots.
        max_delay_seconds: The same in seconds, in place of `max_delay`.
        max_blocking: A limit on the share of its arrivals that is blocked.
        deadline: A flow is late if it is blocked, or if its delay exceeds this many slots.
        deadline_seconds: The same in seconds, in place of `deadline`.
        max_late: A limit on the share of its arrivals that is late.
    """

    name: str = ""
    holding_cost: NonNegative = 1.0
    fading: Fading | None = None
    completion: tuple[Probability, ...] = ()
    rates_bps: tuple[NonNegative, ...] | None = None
    mean_size_bits: (
        Annotated[Number, must_be(lambda bits: 1 <= bits < math.inf, "1 bit or more")] | None
    ) = None
    transition: StochasticMatrix = ()
    q_bg: Probability | None = None
    q_gg: Probability | None = None
    arrival: Annotated[tuple[NonNegative, ...], WrapValidator(_total_or_list)] = ()
    arrival_per_second: NonNegative | None = None
    load: NonNegative | None = None
    capacity: Places = 10
    initial: tuple[Count, ...] = ()
    blocking_cost: NonNegative = 0.0
    size: Size = Size.model_construct()
    replay: AnyReplay = None
    max_delay: _Delay | None = None
    max_delay_seconds: Positive | None = None
    max_blocking: _Share | None = None
    deadline: _Delay | None = None
    deadline_seconds: Positive | None = None
    max_late: _Share | None = None
    _total_arrival: float | None = PrivateAttr(default=None)
    """An `arrival` of one number, kept where `fading` or measured logs are to split it anew."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_two_forms(cls, given: Any) -> Any:
        for one, other in _SAME_THING if isinstance(given, Mapping) else ():
            if given.get(one) is not None and given.get(other) is not None:
                raise ValueError(f"{one} and {other} say the same thing; keep only one.")
        return given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.fading:
            if self.mean_size_bits is None:
                raise ValueError("fading gives rates in bit/s; add mean_size_bits.")
            self._derive(rates_bps=tuple(self.fading.rates_bps.tolist()))
        else:
            self._check_service()
            self._complete_transition()
        self._complete_population()
        self._complete_replay()
        return self

    def _complete_replay(self) -> None:
        if isinstance(self.replay, ClarkeReplay):
            if self.fading is None:
                raise ValueError('replay "clarke" is generated from radio parameters; add fading.')
            self._derive(replay=self.replay.model_copy(update={"fading": self.fading}))
        if isinstance(self.replay, Replay) and len(self.replay.thresholds) != self.conditions - 1:
            raise ValueError(
                f"replay.thresholds has {len(self.replay.thresholds)} entries; "
                f"give {self.conditions - 1}, one between each two conditions."
            )
        if self.has_measured_rates and self.mean_size_bits is None:
            raise ValueError(
                'replay.rates "measured" are in bit/s; give rates_bps and mean_size_bits in place '
                "of completion."
            )

    def _check_service(self) -> None:
        if (self.rates_bps is None) != (self.mean_size_bits is None):
            raise ValueError("rates_bps and mean_size_bits go together; give both or neither.")
        speeds = self.rates_bps or self.completion
        if not speeds:
            raise ValueError("give completion, or rates_bps and mean_size_bits, or fading.")
        if len(speeds) > MAX_CONDITIONS:
            raise ValueError(
                f"{self._service_field} has {len(speeds)} conditions; "
                f"merge some to meet the limit of {MAX_CONDITIONS}."
            )
        if any(better < worse for worse, better in itertools.pairwise(speeds)):
            raise ValueError(
                f"{self._service_field} {list(speeds)} decreases; list the conditions worst first."
            )
        if self.size.kind != "geometric" and self.rates_bps is None and speeds[-1] == 1:
            raise ValueError(
                f"completion 1 sets no rate for {self.size.kind} sizes; "
                "give rates_bps and mean_size_bits instead."
            )

    def _complete_transition(self) -> None:
        if self.q_bg is not None and self.q_gg is not None:
            rows = ((1 - self.q_bg, self.q_bg), (1 - self.q_gg, self.q_gg))
            self._derive(transition=rows, q_bg=None, q_gg=None)
        elif not self.transition:
            if self.conditions > 1 or self.q_bg is not None or self.q_gg is not None:
                raise ValueError("give transition, or both q_bg and q_gg for two conditions.")
            self._derive(transition=((1.0,),))
        self._check_length("transition", self.transition)

    def _complete_population(self) -> None:
        if isinstance(self.arrival, _TotalRate):
            is_kept = self.fading or self.has_measured_rates
            self._total_arrival = (self.arrival[0] or None) if is_kept else None
            self._derive(arrival=self._split(self.arrival[0]))
        self._derive(
            arrival=self.arrival or (0.0,) * self.conditions,
            initial=self.initial or (0,) * self.conditions,
        )
        self._check_length("arrival", self.arrival)
        self._check_length("initial", self.initial)
        if sum(self.initial) > self.capacity:
            raise ValueError(
                f"initial {list(self.initial)} exceeds capacity {self.capacity}; "
                f"raise capacity to {sum(self.initial)} or more."
            )

    def _split(self, total: float) -> tuple[float, ...]:
        if self.fading:
            return tuple((total * self.fading.steady_state).tolist())
        long_run = self.long_run
        if total > 0 and not np.allclose(long_run, long_run[0]):
            raise ValueError(
                "one arrival rate cannot be split, as the channel has no single steady state; "
                "give arrival as a list with a rate for each condition."
            )
        return tuple((total * long_run[0]).tolist())

    def _in_slots(self, slot_seconds: float | None, servers: int) -> Self:
        """A copy with the probabilities per slot that follow from what was given in other units."""
        made = self.model_copy()
        if slot_seconds is None:
            for key in ("fading", "rates_bps", "arrival_per_second", *_IN_SECONDS.values()):
                if getattr(self, key) is not None:
                    raise ValueError(f"gives {key}; add slot_seconds at the top.")
        else:
            if self.fading:
                rows = self.fading.transition(slot_seconds).tolist()
                made._derive(transition=tuple(map(tuple, rows)))
            if self.rates_bps is not None:
                made._derive(completion=self.completion_from_rates(slot_seconds))
            if self.arrival_per_second is not None:
                made._derive(arrival=self._split(self.arrival_per_second * slot_seconds))
            for key, in_seconds in _IN_SECONDS.items():
                if (seconds := getattr(self, in_seconds)) is not None:
                    made._derive(**{key: _slots_in(in_seconds, seconds, slot_seconds)})
        if self.load is not None:
            slots = made.slots_needed(self._split(1.0), slot_seconds)
            if slots == math.inf:
                raise ValueError("has flows that never finish, so no rate gives its load.")
            made._derive(arrival=self._split(self.load * servers / slots))
        made._check_limits()
        return made

    def _check_limits(self) -> None:
        if self.max_late is not None and self.deadline is None:
            raise ValueError("gives max_late; add deadline, which says when a flow is late.")
        if (self.max_delay or self.max_blocking or self.max_late) and not self.arrival_rate:
            raise ValueError("has a limit, which is on a mean over arrivals; give it arrivals.")

    def _as_given(self) -> dict[str, Any]:
        """Plain fields, without those that `_in_slots` works out."""
        table = self.model_dump(mode="json", exclude_defaults=True)
        table |= {"holding_cost": self.holding_cost, "capacity": self.capacity}
        derived = ["completion"] if self.rates_bps is not None else []
        if self.fading:
            derived += _SET_BY_FADING
            derived += [key for key in ("arrival", "initial") if not any(table[key])]
        if self._total_arrival is not None:
            table["arrival"] = self._total_arrival
        if self.arrival_per_second is not None or self.load is not None:
            derived.append("arrival")
        derived += [key for key, in_seconds in _IN_SECONDS.items() if in_seconds in table]
        return {k: table[k] for k in UserClass.model_fields if k in table and k not in derived}

    def _check_length(self, field: str, entries: tuple[Any, ...]) -> None:
        if len(entries) != self.conditions:
            raise ValueError(
                f"{field} has length {len(entries)} but {self._service_field} has length "
                f"{self.conditions}; give one entry for each condition."
            )

    @property
    def _service_field(self) -> str:
        if self.fading:
            return "fading's list of conditions"
        return "completion" if self.rates_bps is None else "rates_bps"

    @property
    def conditions(self) -> int:
        return len(self.rates_bps or self.completion)

    @property
    def arrival_rate(self) -> float:
        return math.fsum(self.arrival)

    @property
    def has_measured_rates(self) -> bool:
        """Whether its flows are served at the rate of each sample of a log."""
        return isinstance(self.replay, Replay) and self.replay.rates == "measured"

    @property
    def arrives_anywhere(self) -> bool:
        """Whether a new flow starts at any moment of its logs alike, whatever the condition."""
        totals = (self._total_arrival, self.arrival_per_second, self.load)
        return self.has_measured_rates and any(total is not None for total in totals)

    @property
    def long_run(self) -> NDArray[np.float64]:
        """The long-run share of time in each condition (column) from each condition (row)."""
        return long_run_matrix(np.array(self.transition))

    @property
    def entry_mix(self) -> NDArray[np.float64]:
        """How new users are spread over the conditions: by arrivals, or else by initial users."""
        weights = next(w for w in (self.arrival, self.initial, [1] * self.conditions) if sum(w))
        return np.array(weights) / math.fsum(weights)

    @property
    def steady_state(self) -> NDArray[np.float64]:
        """The long-run distribution of a new user's channel (equation 4 for two conditions)."""
        return self.entry_mix @ self.long_run

    def completion_from_rates(self, slot_seconds: float) -> tuple[float, ...]:
        """Lemma 1: μ = 1 − (1 − 1 / mean size)^(bits per slot)."""
        return tuple(self.completion_at(self.rates_bps or (), slot_seconds).tolist())

    def completion_at(self, rates_bps: ArrayLike, slot_seconds: float) -> NDArray[np.float64]:
        """The μ of any rates."""
        bits = np.asarray(rates_bps, float) * slot_seconds
        if self.mean_size_bits is None or self.mean_size_bits == 1:
            return (bits > 0).astype(float)
        return -np.expm1(bits * math.log1p(-1 / self.mean_size_bits))

    def work(self, slot_seconds: float | None) -> NDArray[np.float64]:
        """The mean sizes that a slot of service delivers in each condition.

        From μ that is −log(1 − μ), at which an exponential size completes with probability μ.
        """
        if self.size.kind != "geometric" and self.rates_bps and slot_seconds:
            return self.work_at(self.rates_bps, slot_seconds)
        return _exponential_work(np.array(self.completion))

    def work_at(self, rates_bps: ArrayLike, slot_seconds: float) -> NDArray[np.float64]:
        """The `work` of any rates."""
        if self.size.kind != "geometric" and self.mean_size_bits:
            return np.asarray(rates_bps, float) * slot_seconds / self.mean_size_bits
        return _exponential_work(self.completion_at(rates_bps, slot_seconds))

    def slots_needed(self, arrival: tuple[float, ...], slot_seconds: float | None) -> float:
        """The slots of service that these arrivals need, if each is served only at its best.

        A condition that a user's channel does not keep returning to does not count as its best.
        """
        work = self.work(slot_seconds)
        best = [work[np.flatnonzero(shares)[-1]] for shares in self.long_run]
        slots = {speed: self.size.mean_slots(speed) for speed in set(best)}
        return sum(rate * slots[at] for rate, at in zip(arrival, best, strict=True) if rate)


def _slots_in(key: str, seconds: float, slot_seconds: float) -> float:
    slots = float(f"{seconds / slot_seconds:.12g}")  # 0.3 / 0.1 is just short of 3
    if not 1 <= slots < math.inf:
        raise ValueError(
            f"has {key} {seconds}, but any flow takes a slot; give {slot_seconds} or more."
        )
    return slots


def _exponential_work(completion: NDArray[np.float64]) -> NDArray[np.float64]:
    with np.errstate(divide="ignore"):
        return np.minimum(0.0 - np.log1p(-completion), _CERTAIN_WORK)


def make_room_for(table: dict[str, Any], key: str) -> None:
    """Rewrite a class's fields so that `key` can be set, where another form says the same."""
    if key in ("q_bg", "q_gg") and "transition" in table:
        if len(table["transition"]) != 2:
            raise FlowSchedError(f"{key} needs two conditions; vary transition instead.")
        table["q_bg"], table["q_gg"] = (row[1] for row in table.pop("transition"))
    elif key == "rates_bps":
        table.pop("completion", None)
    elif key == "completion":
        table.pop("rates_bps", None)
        table.pop("mean_size_bits", None)
    elif key in ARRIVAL_FORMS:
        for other in set(ARRIVAL_FORMS) - {key}:
            table.pop(other, None)
    elif key.removesuffix("_seconds") in _IN_SECONDS:
        table.pop(_IN_SECONDS.get(key, key.removesuffix("_seconds")), None)
    elif key == "fading" and "fading" not in table:
        for other in _SET_BY_FADING:
            table.pop(other, None)
        if isinstance(table.get("arrival"), list):
            table["arrival"] = math.fsum(table["arrival"])
        if not any(table.get("initial", ())):
            table.pop("initial", None)
