"""MaxWeight and the other `queue-` rules, compiled. `indices/queues.py` has their formulas."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_flowsched._util.compiling import kernel
from gym_flowsched.baselines.ranking_rule import RankingRule
from gym_flowsched.baselines.rule import Observations
from gym_flowsched.envs import Views
from gym_flowsched.indices.queues import QueueIndex, queue_index
from gym_flowsched.indices.ranking import rank_by_keys
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation.records import Model, World
from gym_flowsched.simulation.slot import advance, has_ended


class QueueRule(RankingRule):
    def __init__(self, name: str, scenario: Scenario, views: Views, seed: int | None) -> None:
        super().__init__(name, scenario, views, seed)
        self._index, self._levels = queue_index(name, scenario), scenario.groups

    def _ranks_in(self, observations: Observations) -> NDArray[np.int64]:
        counts = np.ascontiguousarray(self._counts(observations))
        ranks = np.empty_like(counts)
        _rank_states(self._index, _new_workspace(self._levels), counts, ranks)
        return ranks

    def runner(self, model: Model, world: World, first: int, last: int, slots: int) -> None:
        self._check_fits(model, ("conditions",))
        _run_copies(self._index, _new_workspace(self._levels), model, world, first, last, slots)


class _Workspace(NamedTuple):
    """One thread's own. The last four go by occupied group."""

    counts: NDArray[np.int64]
    ranks: NDArray[np.int64]
    class_users: NDArray[np.int64]
    occupied: NDArray[np.int64]
    order: NDArray[np.int64]
    levels: NDArray[np.int64]
    keys: NDArray[np.float64]


def _new_workspace(groups: int) -> _Workspace:
    return _Workspace._make([*np.zeros((6, groups), np.int64), np.zeros((3, groups))])


@kernel
def _rank(index: QueueIndex, space: _Workspace, counts: Any, ranks: Any) -> None:
    """Rank the occupied groups from 0 for the last, and the empty ones −1."""
    for user_class in index.group_class:
        space.class_users[user_class] = 0
    for group, count in enumerate(counts):
        space.class_users[index.group_class[group]] += count
    found = 0
    for group, count in enumerate(counts):
        ranks[group] = -1
        if count:
            users = space.class_users[index.group_class[group]]
            queue = math.sqrt(users) if index.takes_root else users
            space.keys[0, found] = index.tier[group]
            space.keys[1, found] = index.weight[group] * queue
            space.keys[2, found] = index.saving[group]
            space.occupied[found] = group
            found += 1
    rank_by_keys(space.keys, found, space.order, space.levels)
    for position in range(found):
        ranks[space.occupied[position]] = space.levels[position]


@kernel
def _rank_states(index: QueueIndex, space: _Workspace, counts: Any, ranks: Any) -> None:
    for state in range(len(counts)):
        _rank(index, space, counts[state], ranks[state])


@kernel
def _run_copies(
    index: QueueIndex,
    space: _Workspace,
    model: Model,
    world: World,
    first: int,
    last: int,
    slots: int,
) -> None:
    for copy in range(first, last):
        station = world.stations[copy]
        end = station.slot + slots
        while station.slot < end and not has_ended(model, world, copy):
            flows = world.flows[copy, : station.users]
            if len(flows) > 1:
                for flow in flows:
                    space.counts[flow.seen] += 1
                _rank(index, space, space.counts, space.ranks)
                for flow in flows:
                    flow.score, space.counts[flow.seen] = space.ranks[flow.seen], 0
            advance(model, world, copy)
