"""Step 1 of a slot: pick the users with the highest scores, breaking ties uniformly at random."""

import math
from typing import Any

from gym_flowsched.compiling import inlined, kernel
from gym_flowsched.scenario.fields import MAX_PLACES
from gym_flowsched.simulation import streams
from gym_flowsched.simulation.records import Model, World

_INDEX_MASK = 2 ** MAX_PLACES.bit_length() - 1


@inlined
def pick_one(world: World, copy: int) -> int:
    """Two passes of `max`, because branches here would often be mispredicted."""
    cell = world.cells[copy]
    users, slot = cell.users, cell.slot
    if users == 1:
        return 0
    best_score = -math.inf
    for index in range(users):
        best_score = max(best_score, world.flows[copy, index].score)
    winner = 0
    for index in range(users):
        flow = world.flows[copy, index]
        ticket = streams.whole(flow.key, streams.TIE, slot) & ~_INDEX_MASK | index
        winner = max(winner, ticket * (flow.score == best_score))
    return winner & _INDEX_MASK


@kernel
def pick_several(model: Model, world: World, copy: int) -> int:
    """Put the picked flows' indices first in the copy's scratch row, and return how many."""
    cell, flows, picked = world.cells[copy], world.flows[copy], world.scratch[copy]
    candidates = cell.users
    for index in range(candidates):
        flows[index].tie = streams.whole(flows[index].key, streams.TIE, cell.slot)
        picked[index] = index
    if model.system[0].one_per_class:
        candidates = _keep_best_of_each_class(model, flows, cell.users, picked)
    servers = model.system[0].servers
    if candidates > servers:
        _partition(flows, picked, candidates, servers)
    return min(candidates, servers)


@inlined
def _beats(one: Any, other: Any) -> bool:
    return (one.score > other.score) | ((one.score == other.score) & (one.tie > other.tie))


@inlined
def _keep_best_of_each_class(model: Model, flows: Any, users: int, picked: Any) -> int:
    classes = len(model.classes)
    for user_class in range(classes):
        picked[user_class] = -1
    for index in range(users):
        user_class = model.groups[flows[index].group].user_class
        if picked[user_class] < 0 or _beats(flows[index], flows[picked[user_class]]):
            picked[user_class] = index
    kept = 0
    for user_class in range(classes):
        if picked[user_class] >= 0:
            picked[kept] = picked[user_class]
            kept += 1
    return kept


@inlined
def _partition(flows: Any, picked: Any, candidates: int, wanted: int) -> None:
    """Quickselect, in linear time on average. NumPy's would allocate."""
    low, high = 0, candidates - 1
    while low < high:
        middle = low + flows[picked[high]].tie % (high - low + 1)
        picked[middle], picked[high] = picked[high], picked[middle]
        pivot, better = flows[picked[high]], low
        for position in range(low, high):
            index = picked[position]
            picked[position], picked[better] = picked[better], index
            better += _beats(flows[index], pivot)
        picked[better], picked[high] = picked[high], picked[better]
        if better < wanted - 1:
            low = better + 1
        elif better > wanted:
            high = better - 1
        else:
            return
