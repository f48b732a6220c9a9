"""The arrays that compiled code works on: a fixed `Model`, and a `World` of running copies."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

PRESENT, DELAYED, NOISY, SERVED, UNSEEN = range(5)
EXPONENTIAL, PARETO, LOGNORMAL, LISTED = range(4)
MOVE, READING = range(2)
"""The first axis of `Model.probabilities` and `Model.thresholds`."""


def record(**fields: str) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


SYSTEM = record(
    servers="i8",
    groups="i8",
    sources="i8",  # independent arrival streams: one, or one a class
    delay="i8",
    discount="f8",
    sample_shift="i8",  # one slot in 2**sample_shift is sampled
    throughput_slots="f8",  # the time constant of a flow's average throughput
    sensing="i4",
    poisson="?",
    batch="?",
    shared_channels="?",
    one_per_class="?",
    sampled_cost="?",
    tracks_belief="?",
    plain_channels="?",  # nothing but a Markov step happens to a waiting user
    shows_own_rates="?",
    has_deadlines="?",
)

CLASS = record(
    first_group="i8",
    conditions="i8",
    first_place="i8",
    capacity="i8",
    unread_group="i8",  # what stands for the reading until there is one
    holding_cost="f8",
    blocking_cost="f8",
    arrival_hazard="f8",  # of the source with this class's number
    size_law="i8",  # the kind of distribution
    size_parameter="f8",
    first_size="i8",
    sizes="i8",
    first_run="i8",
    runs="i8",  # 0 unless the class replays a trace
    deadline="i8",  # the longest delay that is on time, or 0 for none
    size_unit="f8",  # its mean size over the largest one, if all are known in bits
)

GROUP = record(
    user_class="i4",
    first_group="i4",
    work="f8",  # mean sizes per slot
    saving="f8",  # cμ
    completion="f8",
    prior="f8",
    arrival_cdf="f8",  # within its source
    steady_cdf="f8",  # within its class
    first_entry="i8",
    entries="i8",
)

# A stay of a replayed trace in one condition and at one rate. `entry_run` lists the runs again, by
# group, and `entry_end` adds up their slots within each group.
RUN = record(group="i8", slots="i8", work="f8", completion="f8", entry_run="i8", entry_end="i8")

# A copy's base station: its clock, totals and random stream.
STATION = record(
    stream="u8",  # the key of this episode's random numbers
    slot="i8",
    users="i8",
    next_arrival="i8",
    holding_cost="f8",  # of everyone present
    completed="i4",  # in the last slot
    blocked="i4",
    key="u8",
    episodes="i8",
)

QUEUE = record(
    users="i8",
    channel="i8",  # the group of a shared channel
    due="f8",  # the time of the next arrival from the source with this class's number
    drawn="i8",  # arrivals so far from that source
    transitions_seen="i8",
    arrived="i8",
    blocked="i8",
    completed="i8",
    user_slots="i8",  # minus users × slot, so that it changes only on arrivals and departures
    discounted_cost="f8",  # as if those present stayed for ever
    speed_sum="f8",  # of size / delay over completed flows
    speed_squares="f8",
    overdue="i8",  # flows that were still present at their deadline
    saved="f8",  # holding cost that service was expected to save; kept up only with `extras`
)

FLOW = record(
    key="u8",
    group="u4",  # unsigned, which spares a check for a negative index
    seen="u4",  # the group that the scheduler takes it to be in
    score="f8",
    remaining="f8",  # mean sizes
    place="u4",
    seat="i4",  # its row of `tracks`, `beliefs` and `past`, kept while its record moves
    served_at="i8",
    arrived_at="i8",
    size="f8",
)

# What only some scenarios need of a flow, kept apart so that a FLOW is one cache line.
# `work` and `completion` are those of its present run, or else not kept up.
TRACK = record(throughput="f8", run="i8", run_ends="i8", work="f8", completion="f8")

# A ticket is a random number above a flow's index, and breaks ties.
CANDIDATE = record(score="f8", ticket="i8")


class Model(NamedTuple):
    system: NDArray[Any]
    classes: NDArray[Any]
    groups: NDArray[Any]
    thresholds: NDArray[np.int64]
    """[MOVE or READING, group, condition]: cumulative probabilities, scaled to 53-bit integers."""
    probabilities: NDArray[np.float64]
    sizes: NDArray[np.float64]
    runs: NDArray[Any]
    extras: bool | None
    """None for the paper's plain model, and else True.

    numba drops a branch on `argument is None` before compiling it, so functions that are handed
    this compile only what the scenario uses.
    """


class World(NamedTuple):
    """The first axis is the copy. Arrays for what is not tracked are empty."""

    stations: NDArray[Any]
    queues: NDArray[Any]
    flows: NDArray[Any]
    """A copy's first `users` records are its flows, in no meaningful order."""
    tracks: NDArray[Any]
    candidates: NDArray[Any]
    scratch: NDArray[np.int32]
    beliefs: NDArray[np.float64]
    """[copy, seat, condition]; the last seat is working space."""
    past: NDArray[np.uint8]
    """[copy, seat, slot mod (delay + 1)]: the condition, plus `WAS_SERVED`."""
    history: NDArray[np.int32]
    """[copy, class, :]: N × N counts of the transitions in the window, and then the window."""
    delays: NDArray[np.int64]
    """[copy, class, bin]: completed flows by delay, and from `DELAY_BINS` on by size / delay."""
    samples: NDArray[np.int32]
    """[copy, row, :]: see `samples.py`."""


WAS_SERVED = 128


def without_unused(model: Model, world: World) -> tuple[Any, Any]:
    """For the plain model, leave out the arrays that it never reads, which compiles faster."""
    if model.extras:
        return model, world
    unused: dict[str, Any] = dict.fromkeys(("tracks", "candidates", "beliefs", "past", "history"))
    if not world.samples.size:
        unused["samples"] = None
    unread: dict[str, Any] = dict.fromkeys(("probabilities", "sizes", "runs"))
    return model._replace(**unread), world._replace(**unused)
