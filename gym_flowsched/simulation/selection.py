"""Step 1 of a slot: pick the users with the highest scores, breaking ties uniformly at random."""

import math
from typing import Any

import numpy as np

from gym_flowsched._util.compiling import inlined, kernel
from gym_flowsched.scenario.fields import MAX_PLACES
from gym_flowsched.simulation import streams
from gym_flowsched.simulation.records import Model, World

INDEX_MASK = 2 ** MAX_PLACES.bit_length() - 1
"""The bits of a ticket that are its flow's index."""


@inlined
def _ticket(flow: Any, index: int, slot: int) -> int:
    return streams.whole(flow.key, streams.TIE, slot) & ~INDEX_MASK | index


@inlined
def pick_one(station: Any, flows: Any) -> int:
    """Two passes for a maximum, because branches here would often be mispredicted."""
    users, slot = station.users, station.slot
    if users == 1:
        return 0
    best_score = -math.inf
    for index in range(users):
        score = flows[index].score
        best_score = score if score > best_score else best_score
    winner = 0
    for index in range(users):
        flow = flows[index]
        ticket = _ticket(flow, index, slot) * (flow.score == best_score)
        winner = ticket if ticket > winner else winner
    return winner & INDEX_MASK


@kernel
def pick_several(model: Model, world: World, copy: int) -> int:
    """Put the picked flows first among the copy's `candidates`, and return how many."""
    flows, candidates = world.flows[copy], world.candidates[copy]
    count, slot = world.stations[copy].users, world.stations[copy].slot
    for index in range(count):
        candidates[index].score = flows[index].score
        candidates[index].ticket = _ticket(flows[index], index, slot)
    if model.system[0].one_per_class:
        count = _keep_best_of_each_class(model, world, copy)
    servers = model.system[0].servers
    if count > servers:
        _partition(candidates, count, servers)
    return min(count, servers)


@inlined
def _beats(one: Any, score: float, ticket: int) -> bool:
    return (one.score > score) | ((one.score == score) & (one.ticket > ticket))


@inlined
def _swap(one: Any, other: Any) -> None:
    one.score, other.score = other.score, one.score
    one.ticket, other.ticket = other.ticket, one.ticket


@inlined
def _keep_best_of_each_class(model: Model, world: World, copy: int) -> int:
    candidates, position_of = world.candidates[copy], world.scratch[copy]
    for user_class in range(len(model.classes)):
        position_of[user_class] = -1
    kept = 0
    for index in range(world.stations[copy].users):
        user_class = model.groups[world.flows[copy, index].group].user_class
        if position_of[user_class] < 0:
            position_of[user_class] = kept
            candidates[kept] = candidates[index]
            kept += 1
        best = candidates[position_of[user_class]]
        if _beats(candidates[index], best.score, best.ticket):
            _swap(candidates[index], best)
    return kept


@inlined
def _partition(candidates: Any, count: int, wanted: int) -> None:
    """Quickselect, in linear time on average. NumPy's would allocate."""
    low, high = 0, count - 1
    while low < high:
        # When few are wanted, the best of several random candidates is a pivot nearer the cut.
        size, pivot = high - low + 1, candidates[high]
        for sample in range(1 + size // (3 * (wanted - low + 1))):
            other = candidates[low + streams.below(pivot.ticket, streams.TIE, sample, size)]
            if sample == 0 or _beats(other, pivot.score, pivot.ticket):
                _swap(other, pivot)
        score, ticket, better = pivot.score, pivot.ticket, np.uint64(low)
        for position in range(np.uint64(low), np.uint64(high)):
            wins = _beats(candidates[position], score, ticket)
            _swap(candidates[position], candidates[better])
            better += np.uint64(wins)
        cut = np.int64(better).item()
        _swap(candidates[cut], pivot)
        if cut < wanted - 1:
            low = cut + 1
        elif cut > wanted:
            high = cut - 1
        else:
            return
