"""From a scenario to the arrays that the compiled slot works on."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation import records
from gym_flowsched.simulation.population import DELAY_BINS, NEVER, SPEED_BINS
from gym_flowsched.simulation.records import Model, World
from gym_flowsched.simulation.replaying import class_stays, replayed_arrivals
from gym_flowsched.simulation.streams import SCALE

MAX_BYTES = 8 * 2**30
THROUGHPUT_SLOTS = 100
_CACHE_LINE = 64
_Arrivals = list[tuple[float, ...]]

_SENSING = {
    "present": records.PRESENT,
    "delayed": records.DELAYED,
    "noisy": records.NOISY,
    "served": records.SERVED,
    "none": records.UNSEEN,
}
_SIZE_KINDS = {
    "geometric": records.EXPONENTIAL,
    "pareto": records.PARETO,
    "lognormal": records.LOGNORMAL,
    "deterministic": records.LISTED,
    "empirical": records.LISTED,
}


@dataclass(frozen=True)
class Tracking:
    """What the simulator keeps only when asked, because it costs time or memory."""

    throughput: bool = False
    belief: bool = False
    window: int = 0
    """How many of a class's last channel transitions to count."""
    delays: bool = False
    features: bool = False
    """Whether observations have features, which the plain model's code leaves out."""
    sample_rows: int = 0
    """How many of a copy's last samples to keep: 0 or a power of two."""
    sample_gap: int = 1
    """One slot in this many is sampled: a power of two."""
    throughput_slots: int = THROUGHPUT_SLOTS
    """The time constant of a flow's average throughput."""
    savings: bool = False
    """Whether each queue's `saved` is kept up."""


def build_model(
    scenario: Scenario, tracking: Tracking, sampled_cost: bool, discount: float
) -> Model:
    classes, groups = _classes(scenario), _groups(scenario)
    sizes = _add_sizes(scenario, classes)
    runs, arrivals = _add_traces(scenario, classes, groups)
    _add_arrivals(scenario, arrivals, classes, groups)
    hidden = scenario.sensing.hides_channels
    watched = hidden or tracking.throughput or tracking.window
    system = _table(
        records.SYSTEM,
        1,
        servers=scenario.servers,
        groups=scenario.groups,
        sources=1 if scenario.arrivals == "exclusive" else len(classes),
        delay=scenario.sensing.delay or 0,
        discount=discount,
        sample_shift=tracking.sample_gap.bit_length() - 1,
        throughput_slots=tracking.throughput_slots,
        sensing=_SENSING[scenario.sensing.kind],
        poisson=scenario.arrivals == "poisson",
        batch=scenario.is_batch,
        shared_channels=scenario.shared_channels,
        one_per_class=scenario.one_per_class,
        sampled_cost=sampled_cost,
        tracks_belief=tracking.belief and hidden,
        plain_channels=not (watched or scenario.shared_channels or len(runs)),
        shows_own_rates=scenario.shows_own_rates,
        has_deadlines=scenario.has_deadlines,
    )
    probabilities = _probabilities(scenario)
    thresholds = np.rint(_cumulative(probabilities) * SCALE).astype(np.int64)
    is_plain = system["plain_channels"][0] and scenario.servers == 1 and not scenario.beyond_counts
    has_extras = not is_plain or tracking.features or tracking.savings or scenario.has_deadlines
    extras = True if has_extras else None
    return Model(system, classes, groups, thresholds, probabilities, sizes, runs, extras)


def _table(dtype: np.dtype[Any], rows: int, **columns: Any) -> NDArray[Any]:
    table = np.zeros(rows, dtype)
    for name, values in columns.items():
        table[name] = values
    return table


def _cumulative(weights: Any) -> NDArray[np.float64]:
    """Cumulative shares that end in exactly 1, so that a draw never falls past the last."""
    sums = np.cumsum(weights, axis=-1, dtype=float)
    totals = sums[..., -1:]
    return np.divide(sums, totals, out=np.ones_like(sums), where=totals > 0)


def _starts(lengths: Any) -> NDArray[np.int64]:
    return np.cumsum(lengths) - lengths


def size_units(scenario: Scenario) -> NDArray[np.float64]:
    """Each class's mean size: in bits if every class gives that, and otherwise 1."""
    bits = [each.mean_size_bits for each in scenario.classes]
    return np.ones(len(bits)) if None in bits else np.array(bits)


def _classes(scenario: Scenario) -> NDArray[Any]:
    return _table(
        records.CLASS,
        len(scenario.classes),
        first_group=scenario.first_group,
        first_place=_starts(scenario.per_class("capacity")),
        unread_group=scenario.first_group + [each.entry_mix.argmax() for each in scenario.classes],
        deadline=[min(int(each.deadline or 0), NEVER) for each in scenario.classes],
        size_unit=size_units(scenario) / size_units(scenario).max(),
        **{
            field: scenario.per_class(field)
            for field in ("conditions", "capacity", "holding_cost", "blocking_cost")
        },
    )


def _groups(scenario: Scenario) -> NDArray[Any]:
    completion = scenario.per_group("completion")
    return _table(
        records.GROUP,
        scenario.groups,
        user_class=scenario.group_class,
        first_group=scenario.first_group[scenario.group_class],
        work=np.concatenate([each.work(scenario.slot_seconds) for each in scenario.classes]),
        saving=scenario.per_group("holding_cost") * completion,
        completion=completion,
        prior=scenario.per_group("entry_mix"),
        steady_cdf=np.concatenate([_cumulative(each.steady_state) for each in scenario.classes]),
    )


def _add_arrivals(
    scenario: Scenario, arrivals: _Arrivals, classes: NDArray[Any], groups: NDArray[Any]
) -> None:
    sources = arrivals
    if scenario.arrivals == "exclusive":
        sources = [sum(sources, ())]
    groups["arrival_cdf"] = np.concatenate([_cumulative(rates) for rates in sources])
    rates = np.array([math.fsum(rates) for rates in sources])
    if scenario.arrivals != "poisson":
        with np.errstate(divide="ignore"):
            rates = np.abs(np.log1p(-np.minimum(rates, 1)))
    classes["arrival_hazard"][: len(rates)] = rates


def _add_sizes(scenario: Scenario, classes: NDArray[Any]) -> NDArray[np.float64]:
    sizes = [each.size for each in scenario.classes]
    classes["size_law"] = [_SIZE_KINDS[size.kind] for size in sizes]
    classes["size_parameter"] = [size.shape or size.sigma or 0 for size in sizes]
    classes["sizes"] = [len(size.atoms) for size in sizes]
    classes["first_size"] = _starts(classes["sizes"])
    return np.concatenate([size.atoms for size in sizes])


def _add_traces(
    scenario: Scenario, classes: NDArray[Any], groups: NDArray[Any]
) -> tuple[NDArray[Any], _Arrivals]:
    """The runs of the classes that replay, and every class's arrival rate in each condition."""
    parts, arrivals = [np.zeros(0, records.RUN)], [each.arrival for each in scenario.classes]
    for index, user_class in enumerate(scenario.classes):
        if user_class.replay is None:
            continue
        stays = class_stays(user_class, scenario.slot_seconds)
        arrivals[index] = replayed_arrivals(user_class, stays, f"classes[{index}]")
        classes["runs"][index] = len(stays.slots)
        parts.append(
            _table(
                records.RUN,
                len(stays.slots),
                group=stays.conditions + classes["first_group"][index],
                slots=stays.slots,
                work=stays.work,
                completion=stays.completion,
            )
        )
    runs = np.concatenate(parts, dtype=records.RUN)
    classes["first_run"] = _starts(classes["runs"])
    groups["entries"] = np.bincount(runs["group"], minlength=len(groups))
    groups["first_entry"] = _starts(groups["entries"])
    runs["entry_run"] = np.argsort(runs["group"], kind="stable")
    by_group = np.split(runs["slots"][runs["entry_run"]], groups["first_entry"][1:])
    runs["entry_end"] = np.concatenate([np.cumsum(part) for part in by_group])
    return runs, arrivals


def _probabilities(scenario: Scenario) -> NDArray[np.float64]:
    probabilities = np.zeros((2, scenario.groups, scenario.per_class("conditions").max()))
    for first, user_class in zip(scenario.first_group, scenario.classes, strict=True):
        size = user_class.conditions
        block = probabilities[:, first : first + size, :size]
        block[records.MOVE] = user_class.transition
        block[records.READING] = scenario.sensing.reading_matrix(size)
    return probabilities


def _copy_layout(model: Model, tracking: Tracking) -> dict[str, tuple[tuple[int, ...], Any]]:
    """The shape and type of each of a `World`'s arrays, for one copy."""
    system, classes = model.system[0], len(model.classes)
    places, widest = int(model.classes["capacity"].sum()), model.probabilities.shape[2]
    delayed = system["sensing"] == records.DELAYED
    sample_width = 2 * len(model.groups) + classes * int(system["shared_channels"])
    return {
        "stations": ((), records.STATION),
        "queues": ((classes,), records.QUEUE),
        "flows": ((places,), records.FLOW),
        "tracks": ((places,), records.TRACK),
        "candidates": ((places if system["servers"] > 1 else 0,), records.CANDIDATE),
        "scratch": ((places + len(model.groups),), np.int32),
        "beliefs": ((places + 1, widest if system["tracks_belief"] else 0), np.float64),
        "past": ((places, int(system["delay"]) + 1 if delayed else 0), np.uint8),
        "history": ((classes, widest**2 + tracking.window if tracking.window else 0), np.int32),
        "delays": ((classes, DELAY_BINS + SPEED_BINS if tracking.delays else 0), np.int64),
        "samples": ((tracking.sample_rows, sample_width), np.int32),
    }


def bytes_per_copy(model: Model, tracking: Tracking) -> int:
    arrays = _copy_layout(model, tracking).values()
    return sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in arrays)


def check_memory(copies: int, bytes_each: int) -> None:
    if copies * bytes_each > MAX_BYTES:
        raise FlowSchedError(
            f"{copies:,} copies of this scenario need {copies * bytes_each / 2**30:,.1f} GiB, past "
            f"the limit of {MAX_BYTES // 2**30} GiB; use fewer copies or a lower capacity."
        )


def build_world(model: Model, tracking: Tracking, copies: int) -> World:
    check_memory(copies, bytes_per_copy(model, tracking))
    arrays = _copy_layout(model, tracking).items()
    world = World(**{name: _aligned((copies, *shape), dtype) for name, (shape, dtype) in arrays})
    world.flows["seat"] = np.arange(world.flows.shape[1])
    return world


def repeated_world(world: World, copies: int) -> World:
    """Zeros with room for this many copies like those of `world`."""
    return World._make(_aligned((copies, *each.shape[1:]), each.dtype) for each in world)


def _aligned(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """Zeros that start on a cache line, so that a flow's record lies in one line and not two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % _CACHE_LINE)
