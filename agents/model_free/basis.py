"""The basis functions of `CentredReward`'s value function. All are 0 with nobody present."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched._util.compiling import compiled, inlined
from gym_flowsched.agents.model_free.kernels import Kinds, find_kinds, log1p, pool_terms
from gym_flowsched.agents.model_free.layout import COMPLETION, HOLDING_COST, Layout

_SHAPES = 12
_SHARED = 3 * _SHAPES + 1


class Basis:
    """Low powers, logarithms and products of the queues: a cost to go is roughly quadratic.

    Where each episode draws a scenario, the number of a class says little. More functions then know
    a class by its holding cost and by the best completion probability seen in that episode.
    """

    def __init__(self, layout: Layout, copies: int) -> None:
        self.layout = layout
        self._seen = np.zeros((copies, len(layout.places), 2))
        empty = np.zeros(len(layout.place_class) * layout.width)
        self.size = self(empty, np.ones(1, bool))[0].shape[1]

    def __call__(self, observations: Any, starts: NDArray[np.bool_]) -> tuple[Any, Any, Any]:
        """By copy: the functions, the users present, and whether the functions' meaning changed."""
        layout = self.layout
        rows = np.ascontiguousarray(layout.dated(layout.rows(observations)), np.float32)
        kinds, changed = find_kinds(rows, layout.places, layout.conditions), starts.copy()
        pooled, lengths = pool_terms(kinds, len(layout.places), layout.conditions)
        functions = _of_queues(pooled, lengths, layout.places, _SHARED * layout.draws_scenarios)
        if layout.draws_scenarios:
            self._seen[: len(starts)][starts] = 0
            _remember(kinds, layout.conditions, self._seen, changed)
            _write_shared(pooled, lengths, layout.places, self._seen, functions[:, -_SHARED:])
        return functions, lengths.sum(1), changed


@compiled
def _of_queues(pooled: Any, lengths: Any, places: Any, spare: int) -> Any:
    """The functions that know a class by its number, and then `spare` zeros."""
    (slots, groups, terms), classes = pooled.shape, len(places)
    size = 4 * groups * terms + 1 + 4 * classes + classes * (classes + 1) // 2
    functions, conditions = np.zeros((slots, size + spare)), groups // classes
    for slot in range(slots):
        out, at, users = functions[slot], 1, 0.0
        for one in range(classes):
            users += lengths[slot, one]
        out[0] = log1p(users)
        for group in range(groups):
            for term in range(terms):
                total = pooled[slot, group, term]
                out[at], out[at + 1], out[at + 2] = log1p(total), total, total * users
                out[at + 3] = total * lengths[slot, group // conditions]
                at += 4
        for one in range(classes):
            length = lengths[slot, one]
            out[at], out[at + 1], out[at + 2] = log1p(length), length**3, length > 0
            out[at + 3] = _fullness(length, places[one])
            for other in range(one + 1):
                out[at + 4 + other] = length * lengths[slot, other]
            at += 5 + one
    return functions


@compiled
def _remember(kinds: Kinds, conditions: int, seen: Any, changed: Any) -> None:
    """`seen` keeps each class's best completion probability and its holding cost."""
    for kind, slot in enumerate(kinds.slots):
        own = seen[slot, kinds.groups[kind] // conditions]
        if kinds.rows[kind, COMPLETION] > own[0]:
            own[0], own[1] = kinds.rows[kind, COMPLETION], kinds.rows[kind, HOLDING_COST]
            changed[slot] = True


@compiled
def _write_shared(pooled: Any, lengths: Any, places: Any, seen: Any, out: Any) -> None:
    """Shapes of each queue, in three units of cost × service time, summed over the classes."""
    classes, conditions = len(places), pooled.shape[1] // len(places)
    for slot in range(len(out)):
        users = work = costs = times = 0.0
        for one in range(classes):
            if seen[slot, one, 0] > 0:
                users += lengths[slot, one]
                work += lengths[slot, one] / seen[slot, one, 0]
                costs += seen[slot, one, 1]
                times += 1 / seen[slot, one, 0]
        out[slot, -1] = costs  # stands for the scenario's own mean cost
        for one in range(classes):
            n, good = np.float64(lengths[slot, one]), 0.0
            if n == 0 or seen[slot, one, 0] == 0:
                continue
            for condition in range(1, conditions):
                good += pooled[slot, one * conditions + condition, 0] * condition / (conditions - 1)
            others, has_good = users - n, 1.0 * (good > 0)
            alone = (
                1.0,
                n,
                n**2,
                n**3,
                np.float64(log1p(n)),
                _fullness(n, places[one]),
                good,
                has_good,
            )
            beside = n * others, n**2 * others, has_good * others, n * work / times
            time, cost = 1 / seen[slot, one, 0], seen[slot, one, 1]
            for at, shape in enumerate(alone + beside):
                out[slot, at] += shape * cost * time
                out[slot, _SHAPES + at] += shape * (costs - cost) * time
                out[slot, 2 * _SHAPES + at] += shape * cost * times


@inlined
def _fullness(length: float, capacity: int) -> float:
    return 1 / (1 + capacity - length) - 1 / (1 + capacity)
