"""One class's actions in the aggregated MDP: servers used, departure probabilities and cost."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gym_flowsched.exact.bounds.aggregation.partition import Partition, Users
from gym_flowsched.exact.class_space import Indices, Vector, expected_blocked
from gym_flowsched.exact.size import most_users


class Options(NamedTuple):
    """By [option, aggregate]. An option that an aggregate lacks costs infinity there."""

    servers: Indices
    """Those that each option takes."""
    departures: sparse.csr_array
    """To the aggregate that is left, with a row for each [option, aggregate]."""
    cost: Vector
    """Holding and blocking, and the slope times the expected growth past the limit."""
    growth: Vector
    """That growth."""


class _Option(NamedTuple):
    probabilities: dict[int, float]
    cost: float
    growth: float


def service_options(
    partition: Partition, servers: int, arrivals: str, slope: float, discount: float
) -> Options:
    """Every choice of up to `servers` users in each aggregate, and of the tail's true total."""
    user_class, totals = partition.user_class, np.arange(most_users(partition.user_class) + 1)
    excess = np.maximum(totals - partition.limit, 0)
    # Both by the total that the departures leave.
    blocked = expected_blocked(user_class, arrivals, totals)
    slot_cost = user_class.holding_cost * totals + user_class.blocking_cost * blocked
    next_excess = np.zeros(len(totals))
    if partition.has_tail:
        as_if_full = np.minimum(totals, partition.limit) + user_class.capacity - partition.limit
        next_excess = excess + expected_blocked(user_class, arrivals, as_if_full) - blocked
        slot_cost = slot_cost + discount * slope * next_excess

    def cheapest(users: Users, served: Users, among: Indices) -> _Option:
        """`among` are totals that lead to the same aggregates as `users` do."""
        probabilities: dict[int, float] = defaultdict(float)
        growth = -excess[among].astype(float)
        cost = slope * growth
        for probability, gone in _completions(served, user_class.completion):
            left = list(users)
            for condition in gone:
                left.remove(condition)
            probabilities[partition.find(tuple(left))] += probability
            cost += probability * slot_cost[among - len(gone)]
            growth += probability * discount * next_excess[among - len(gone)]
        return _Option(probabilities, cost.min(), growth[cost.argmin()])

    cases = [
        (aggregate, users, totals[[len(users)]]) for aggregate, users in enumerate(partition.states)
    ]
    for extra in range(1, min(servers, totals[-1] - partition.limit) + 1):
        total, past_limit = partition.limit + extra, (user_class.conditions - 1,) * extra
        among = totals[total : None if extra == servers else total + 1]
        tail = range(partition.first_of_limit, len(partition.states))
        cases += [(each, past_limit + partition.states[each], among) for each in tail]
    found: dict[tuple[int, int], list[_Option]] = defaultdict(list)
    for aggregate, users, among in cases:
        for count in range(min(servers, len(users)) + 1):
            found[count, aggregate] += [
                cheapest(users, each, among) for each in _picks(users, count)
            ]
    return _stacked(found, len(partition.states))


def _picks(users: Users, count: int) -> Iterator[Users]:
    for served in itertools.combinations_with_replacement(dict.fromkeys(users), count):
        if all(served.count(condition) <= users.count(condition) for condition in served):
            yield served


def _completions(served: Users, completion: tuple[float, ...]) -> Iterator[tuple[float, Users]]:
    """Each set of the served users who may complete, with its probability."""
    outcomes: dict[Users, float] = {(): 1.0}
    for condition in served:
        before, outcomes = outcomes, defaultdict(float)
        for gone, probability in before.items():
            outcomes[gone] += probability * (1 - completion[condition])
            outcomes[*gone, condition] += probability * completion[condition]
    return ((probability, gone) for gone, probability in outcomes.items() if probability)


def _stacked(found: dict[tuple[int, int], list[_Option]], size: int) -> Options:
    """Options that serve more come first, so that a tie never leaves a server idle."""
    slots = {(count, rank) for (count, _), each in found.items() for rank in range(len(each))}
    order = sorted(slots, key=lambda slot: (-slot[0], slot[1]))
    cost, growth = np.full((len(order), size), np.inf), np.zeros((len(order), size))
    entries = []
    for (count, aggregate), options in found.items():
        for rank, option in enumerate(options):
            number = order.index((count, rank))
            cost[number, aggregate], growth[number, aggregate] = option.cost, option.growth
            entries += [(number * size + aggregate, *each) for each in option.probabilities.items()]
    rows, targets, probabilities = zip(*entries, strict=True)
    departures = sparse.csr_array((probabilities, (rows, targets)), (cost.size, size))
    return Options(np.array([count for count, _ in order]), departures, cost, growth)
