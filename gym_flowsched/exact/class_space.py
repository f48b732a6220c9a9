"""The state space of one class, and the transition matrices of its channels and arrivals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special
from scipy.sparse.csgraph import breadth_first_order

from gym_flowsched.exact.size import most_users, shared_start, visited_conditions
from gym_flowsched.scenario import Scenario, UserClass

Vector = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]

# A burst of Poisson arrivals rarer than this counts as the largest likelier one.
_NEGLIGIBLE = 1e-18


@dataclass(frozen=True)
class ClassSpace:
    """The states that a class can reach from its start, in order of the users present."""

    user_class: UserClass
    counts: Indices
    """The users in each condition, by [state, condition]."""
    one_fewer: Indices
    """The state after a user completes, by [state, condition]; the same one if none can."""
    channel: sparse.csr_array
    joining: sparse.csr_array
    """The move that one arrival makes. A full class stays as it is."""
    start: Vector
    shared_condition: Indices | None
    altered_transition: Vector | None = None
    """What `channel` was built from, if not from the class's own transition matrix."""

    @property
    def user_transition(self) -> Vector:
        """One user's moves in `channel`, by [condition, next condition]."""
        altered = self.altered_transition
        return np.array(self.user_class.transition) if altered is None else altered

    @property
    def users(self) -> Indices:
        return self.counts.sum(axis=1)

    def find(self, counts: Indices) -> Indices:
        """The state with each row of counts, or −1. An empty shared channel gets any."""
        known, asked = _as_keys(self.counts), _as_keys(counts)
        order = np.argsort(known)
        found = order[np.searchsorted(known, asked, sorter=order) % len(known)]
        return np.where(known[found] == asked, found, -1)

    def adding(self, users: Indices) -> Indices:
        """Each state with these further users in each condition, or −1 where they do not fit."""
        return self.find(self.counts + users)

    def arrivals(self, kind: str) -> sparse.csr_array:
        """The move that a slot's arrivals make, for a class that is independent of the others."""
        rate, same = self.user_class.arrival_rate, identity(len(self.counts))
        if kind != "poisson":
            return probability_of_none(rate) * same + rate * self.joining
        sizes = np.arange(most_users(self.user_class) + 1)
        at_least = _poisson_tail(sizes, rate)
        largest = np.count_nonzero(at_least > _NEGLIGIBLE) - 1
        exactly = np.exp(special.xlogy(sizes, rate) - rate - special.gammaln(sizes + 1))
        move = at_least[largest] * same
        for probability in exactly[:largest][::-1]:
            move = probability * same + self.joining @ move
        return move


def expected_blocked(user_class: UserClass, kind: str, users: Indices) -> Vector:
    """The mean arrivals that are blocked in a slot in which `users` remain."""
    rate, free = user_class.arrival_rate, user_class.capacity - users
    if kind != "poisson":
        return rate * (free == 0)
    return np.maximum(rate * _poisson_tail(free, rate) - free * _poisson_tail(free + 1, rate), 0)


def probability_of_none(rate: float) -> float:
    """1 − rate, but exactly 0 for rates that sum to 1 on paper."""
    return 1 - rate if rate < 1 - 1e-12 else 0.0


def identity(size: int) -> sparse.csr_array:
    return _moves(np.arange(size)[:, None], np.ones(1))


def class_space(scenario: Scenario, user_class: UserClass) -> ClassSpace:
    visited = visited_conditions(user_class, scenario.shared_channels)
    transition = np.array(user_class.transition)[np.ix_(visited, visited)]
    transition /= transition.sum(axis=1, keepdims=True)
    build = _with_shared_channel if scenario.shared_channels else with_own_channels
    return _reachable_part(build(user_class, visited, transition))


def with_own_channels(user_class: UserClass, visited: Indices, transition: Vector) -> ClassSpace:
    """Every way to have the class's users in the `visited` conditions, in reach or not."""
    limit, steps = most_users(user_class), np.eye(len(visited), dtype=int)
    counts = _splits(len(visited), limit)
    states, has_room = np.arange(len(counts)), counts.sum(axis=1) < limit
    one_more = np.repeat(states[:, None], len(visited), axis=1)
    one_fewer = one_more.copy()
    for condition, step in enumerate(steps):
        one_more[has_room, condition] = _rank(counts[has_room] + step)
        one_fewer[one_more[has_room, condition], condition] = states[has_room]
    rates = np.array(user_class.arrival)[visited]
    is_static = (transition == steps).all()
    return ClassSpace(
        user_class,
        _widened(counts, visited, np.zeros((len(counts), user_class.conditions), int)),
        _widened(one_fewer, visited, np.repeat(states[:, None], user_class.conditions, axis=1)),
        identity(len(counts)) if is_static else _channel(transition, counts, one_fewer, one_more),
        _moves(one_more, rates / rates.sum()) if rates.any() else identity(len(counts)),
        (counts == np.array(user_class.initial)[visited]).all(axis=1).astype(float),
        None,
    )


def _with_shared_channel(user_class: UserClass, visited: Indices, transition: Vector) -> ClassSpace:
    limit, width = most_users(user_class), len(visited)
    states = np.arange((limit + 1) * width)
    users, condition = states // width, visited[states % width]
    counts = users[:, None] * (condition[:, None] == np.arange(user_class.conditions))
    has_room = (users < limit) & (user_class.arrival_rate > 0)
    return ClassSpace(
        user_class,
        counts,
        states[:, None] - width * (counts > 0),
        _moves(users[:, None] * width + np.arange(width), transition[states % width]),
        _moves((states + width * has_room)[:, None], np.ones(1)),
        (users == sum(user_class.initial)) * shared_start(user_class)[condition],
        condition,
    )


def _reachable_part(space: ClassSpace) -> ClassSpace:
    states = np.arange(len(space.counts))
    can_complete = np.array(space.user_class.completion) > 0
    one_fewer = np.where(can_complete, space.one_fewer, states[:, None])
    graph = space.channel + space.joining + _moves(one_fewer, np.ones(1))
    reached = reachable(graph, space.start)
    channel, joining = space.channel, space.joining
    if not reached.all():
        channel, joining = channel[reached][:, reached], joining[reached][:, reached]
    return ClassSpace(
        space.user_class,
        space.counts[reached],
        (np.cumsum(reached) - 1)[one_fewer[reached]],
        channel,
        joining,
        space.start[reached],
        None if space.shared_condition is None else space.shared_condition[reached],
    )


def reachable(graph: sparse.csr_array, start: Vector) -> NDArray[np.bool_]:
    reached = np.zeros(len(start), bool)
    for state in np.flatnonzero(start):
        if not reached[state]:
            reached[breadth_first_order(graph, state, return_predecessors=False)] = True
    return reached


def _splits(conditions: int, limit: int) -> Indices:
    """Every way to have up to `limit` users in the conditions, in the order of `_rank`."""
    totals = np.arange(limit + 1)
    counts = totals[:, None]
    for _ in range(conditions - 1):
        so_far = counts.sum(axis=1)
        fitting = np.searchsorted(so_far, totals, side="right")
        rows = np.arange(fitting.sum()) - np.repeat(np.cumsum(fitting) - fitting, fitting)
        counts = np.column_stack([counts[rows], np.repeat(totals, fitting) - so_far[rows]])
    return counts


def _rank(counts: Indices) -> Indices:
    """Positions in the combinatorial number system, which sorts by the total first."""
    running = np.cumsum(counts, axis=1)
    smaller, rank = np.arange(running.max(initial=0) + 1), np.zeros(len(counts), int)
    for column in running.T:
        rank += smaller[column]
        smaller = np.cumsum(smaller)
    return rank


def _channel(
    transition: Vector, counts: Indices, one_fewer: Indices, one_more: Indices
) -> sparse.csr_array:
    """Every user's channel takes a step. The block for n users adds one to that for n − 1."""
    sizes = np.bincount(counts.sum(axis=1))
    edges = np.concatenate([[0], np.cumsum(sizes)])
    added = counts.argmax(axis=1)
    blocks = [np.ones((1, 1))]
    for before, first, end in zip(edges, edges[1:], edges[2:], strict=False):
        rows = np.arange(first, end)
        others = blocks[-1][one_fewer[rows, added[rows]] - before]
        block = np.zeros((len(rows), len(rows)))
        for condition, probabilities in enumerate(transition[added[rows]].T):
            block[:, one_more[before:first, condition] - first] += probabilities[:, None] * others
        blocks.append(block / block.sum(axis=1, keepdims=True))
    columns = [
        np.tile(np.arange(first, first + size, dtype=np.int32), size)
        for first, size in zip(edges, sizes, strict=False)
    ]
    matrix = sparse.csr_array(
        (
            np.concatenate([block.ravel() for block in blocks]),
            np.concatenate(columns),
            np.concatenate([[0], np.cumsum(np.repeat(sizes, sizes))]),
        )
    )
    matrix.eliminate_zeros()
    return matrix


def _moves(targets: Indices, probabilities: Vector) -> sparse.csr_array:
    """The square matrix that moves each state to each of its row of `targets`."""
    states, width = targets.shape
    data = np.broadcast_to(probabilities, targets.shape).flatten()
    rows = np.arange(states + 1, dtype=np.int32) * width
    matrix = sparse.csr_array((data, targets.astype(np.int32).ravel(), rows), (states, states))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _widened(table: Indices, columns: Indices, rest: Indices) -> Indices:
    rest[:, columns] = table
    return rest


def _poisson_tail(least: Indices, rate: float) -> Vector:
    return np.where(least > 0, special.gammainc(np.maximum(least, 1), rate), 1.0)


def _as_keys(counts: Indices) -> NDArray[np.void]:
    return np.ascontiguousarray(counts, np.int64).view(f"V{8 * counts.shape[1]}").ravel()
