"""A class of users: its costs, channel, job sizes and arrivals."""

import itertools
import math
import numbers
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidatorFunctionWrapHandler, WrapValidator, model_validator

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario.chains import long_run_matrix
from gym_flowsched.scenario.fields import (
    MAX_CONDITIONS,
    Count,
    NonNegative,
    Number,
    Places,
    Probability,
    Record,
    StochasticMatrix,
    must_be,
)
from gym_flowsched.scenario.options import Size
from gym_flowsched.scenario.replay import Replay

# No size drawn from a 53-bit uniform number is this large, so it stands for μ = 1.
_CERTAIN_WORK = 40.0


class _TotalRate(tuple[float, ...]):
    """An arrival rate given as one number, until it is split over the conditions."""


def _total_or_list(given: Any, validate: ValidatorFunctionWrapHandler) -> tuple[float, ...]:
    is_total = isinstance(given, numbers.Real | str)
    return _TotalRate(validate([given])) if is_total else validate(given)


class UserClass(Record):
    """Users with the same statistics. Lists have an entry for each condition, worst first.

    Once validated, `transition`, `arrival` and `initial` are always full tuples, and so is
    `completion` for a class inside a `Scenario`.
    """

    name: str = ""
    holding_cost: NonNegative = 1.0
    completion: tuple[Probability, ...] = ()
    rates_bps: tuple[NonNegative, ...] | None = None
    mean_size_bits: (
        Annotated[Number, must_be(lambda bits: 1 <= bits < math.inf, "1 bit or more")] | None
    ) = None
    transition: StochasticMatrix = ()
    q_bg: Probability | None = None
    q_gg: Probability | None = None
    arrival: Annotated[tuple[NonNegative, ...], WrapValidator(_total_or_list)] = ()
    capacity: Places = 10
    initial: tuple[Count, ...] = ()
    blocking_cost: NonNegative = 0.0
    size: Size = Size.model_construct()
    replay: Replay | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_two_forms(cls, given: Any) -> Any:
        pairs = (("completion", "rates_bps"), ("transition", "q_bg"), ("transition", "q_gg"))
        for one, other in pairs if isinstance(given, Mapping) else ():
            if given.get(one) is not None and given.get(other) is not None:
                raise ValueError(f"{one} and {other} say the same thing; keep only one.")
        return given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self._check_service()
        self._complete_transition()
        self._complete_population()
        if self.replay and len(self.replay.thresholds) != self.conditions - 1:
            raise ValueError(
                f"replay.thresholds has {len(self.replay.thresholds)} entries; "
                f"give {self.conditions - 1}, one between each two conditions."
            )
        return self

    def _check_service(self) -> None:
        if (self.rates_bps is None) != (self.mean_size_bits is None):
            raise ValueError("rates_bps and mean_size_bits go together; give both or neither.")
        speeds = self.rates_bps or self.completion
        if not speeds:
            raise ValueError("give completion, or rates_bps and mean_size_bits.")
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
            total, long_run = self.arrival[0], self.long_run
            if total > 0 and not np.allclose(long_run, long_run[0]):
                raise ValueError(
                    f"arrival {total} cannot be split, as the channel has no single steady state; "
                    "give a list with a rate for each condition."
                )
            self._derive(arrival=tuple((total * long_run[0]).tolist()))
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

    def _check_length(self, field: str, entries: tuple[Any, ...]) -> None:
        if len(entries) != self.conditions:
            raise ValueError(
                f"{field} has length {len(entries)} but {self._service_field} has length "
                f"{self.conditions}; give one entry for each condition."
            )

    @property
    def _service_field(self) -> str:
        return "completion" if self.rates_bps is None else "rates_bps"

    @property
    def conditions(self) -> int:
        return len(self.rates_bps or self.completion)

    @property
    def arrival_rate(self) -> float:
        return math.fsum(self.arrival)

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
        """Lemma 1: μ = 1 − (1 − 1 / mean size)^(bits a slot)."""
        bits = np.array(self.rates_bps) * slot_seconds
        if self.mean_size_bits is None or self.mean_size_bits == 1:
            return tuple((bits > 0).astype(float).tolist())
        return tuple((-np.expm1(bits * math.log1p(-1 / self.mean_size_bits))).tolist())

    def work(self, slot_seconds: float | None) -> NDArray[np.float64]:
        """The mean sizes that a slot of service delivers in each condition.

        From μ that is −log(1 − μ), at which an exponential size completes with probability μ.
        """
        if self.size.kind != "geometric" and self.mean_size_bits and slot_seconds:
            return np.array(self.rates_bps) * slot_seconds / self.mean_size_bits
        with np.errstate(divide="ignore"):
            return np.minimum(0.0 - np.log1p(-np.array(self.completion)), _CERTAIN_WORK)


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
