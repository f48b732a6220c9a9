"""Policies that run many slots wholly inside compiled code."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gym_flowsched._util.compiling import kernel
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.simulation import streams
from gym_flowsched.simulation.records import Model, World
from gym_flowsched.simulation.slot import advance, has_ended

Runner = Callable[[Model, World, int, int, int], None]
"""`runner(model, world, first, last, slots)` advances the copies `first` to `last − 1`.

It stops a copy that `has_ended`, and should release the GIL.
"""


def check_fits(model: Model, name: str, **by_class: ArrayLike) -> None:
    """Refuse other `conditions` or `capacity`, or compiled code would read past its tables."""
    if not all(np.array_equal(model.classes[field], own) for field, own in by_class.items()):
        raise FlowSchedError(
            f"{name} was made for other classes or capacities; make it for this scenario."
        )


def group_runner(scores: ArrayLike, by_class: ArrayLike | None = None) -> Runner:
    """Serve users by the score of the group that they are seen in.

    Ties among groups flagged in `by_class` go by a random order of classes, new in each slot.
    """
    # Ranks are whole numbers, so adding less than 1 reorders ties and nothing else.
    ranks = np.unique(np.asarray(scores), return_inverse=True)[1].astype(np.float64)
    shuffled = np.zeros(len(ranks), bool) if by_class is None else np.array(by_class, bool)
    if ranks.ndim != 1 or shuffled.shape != ranks.shape:
        raise FlowSchedError("scores and by_class must each have one entry for each group.")
    return partial(_run_checked, ranks, shuffled if shuffled.any() else shuffled[:0])


def _run_checked(ranks: Any, shuffled: Any, model: Model, *arguments: Any) -> None:
    if len(ranks) != len(model.groups):
        raise FlowSchedError(f"there are {len(ranks)} scores for {len(model.groups)} groups.")
    _run_group_scores(ranks, shuffled, model, *arguments)


@kernel
def _run_group_scores(
    ranks: Any, shuffled: Any, model: Model, world: World, first: int, last: int, slots: int
) -> None:
    for copy in range(first, last):
        station = world.stations[copy]
        end = station.slot + slots
        while station.slot < end and not has_ended(model, world, copy):
            for index in range(station.users):
                flow = world.flows[copy, index]
                flow.score = ranks[flow.seen]
                if len(shuffled) and shuffled[flow.seen]:
                    key = streams.key_for(station.stream, streams.TIE, station.slot)
                    flow.score += (
                        streams.uniform(key, streams.TIE, model.groups[flow.seen].user_class) / 2
                    )
            advance(model, world, copy)
