"""State aggregation of one class: its partition, and how channels and arrivals move within that.

A state is written as its users' conditions, best first. An aggregate is named by its best state.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gym_flowsched.exact.class_space import ClassSpace, Indices, Vector
from gym_flowsched.exact.size import most_users
from gym_flowsched.scenario import UserClass

Users = tuple[int, ...]
Detail = tuple[int, ...]
"""For each total from 0 to L, how many of the best users keep their conditions."""


class Partition:
    """If L is below the capacity, the aggregates of L users are the tail: they hold longer queues.

    The users past L are then all in the best condition, and the aggregate describes the others.
    """

    def __init__(self, user_class: UserClass, detail: Detail) -> None:
        self.user_class, self.detail = user_class, detail
        self.limit = len(detail) - 1
        self.has_tail = self.limit < most_users(user_class)
        levels = [best_states(user_class.conditions, *each) for each in enumerate(detail)]
        self.states = [users for level in levels for users in level]
        self.first_of_limit = len(self.states) - len(levels[-1])
        """The aggregate of L users who are all in the best condition."""
        self._numbers = {users: number for number, users in enumerate(self.states)}
        self.initial = tuple(np.repeat(range(user_class.conditions), user_class.initial)[::-1])

    def find(self, users: Users) -> int:
        """The aggregate of any state."""
        total = min(len(users), self.limit)
        kept = tuple(sorted(users, reverse=True)[len(users) - total :][: self.detail[total]])
        return self._numbers[_raised(kept, total, self.user_class.conditions)]

    def space(self) -> ClassSpace:
        """The aggregates as the exact solver's states. `service_options` gives departures."""
        user_class, size = self.user_class, len(self.states)
        transition = np.array(user_class.transition)
        if self.has_tail or any(kept < total for total, kept in enumerate(self.detail)):
            transition = order_keeping(transition)
        blocks = [channel_block(transition, *each) for each in enumerate(self.detail)]
        joining = np.zeros((size, size))
        mix = user_class.entry_mix if user_class.arrival_rate else np.eye(len(transition))[0]
        for aggregate, users in enumerate(self.states):
            for condition, probability in enumerate(mix):
                after = aggregate if len(users) == self.limit else self.find((*users, condition))
                joining[aggregate, after] += probability
        counts = np.array(
            [np.bincount(np.array(each, int), None, len(mix)) for each in self.states]
        )
        return _AggregateSpace(
            user_class,
            counts,
            np.empty((size, 0), int),
            sparse.csr_array(sparse.block_diag([sparse.csr_array(each) for each in blocks])),
            sparse.csr_array(joining),
            (np.arange(size) == self.find(self.initial)).astype(float),
            None,
            transition,
            self,
        )


@dataclass(frozen=True)
class _AggregateSpace(ClassSpace):
    partition: Partition | None = None

    def find(self, counts: Indices) -> Indices:
        """The aggregate that holds each row of counts."""
        assert self.partition is not None
        found, conditions = super().find(counts), np.arange(counts.shape[1])
        for row in np.flatnonzero(found < 0):
            found[row] = self.partition.find(tuple(conditions.repeat(counts[row]).tolist()))
        return found


def level_size(conditions: int, kept: int) -> int:
    return math.comb(kept + conditions - 1, kept)


def best_states(conditions: int, total: int, kept: int) -> list[Users]:
    """The aggregates of one total."""
    return [_raised(best, total, conditions) for best in _sorted_draws(conditions, kept)]


def order_keeping(transition: Vector) -> Vector:
    """The least better channel in which a better condition now is never worse for the next slot.

    Raising a user's condition is sure to help only in such a channel. Most are so already.
    """
    at_least = np.maximum.accumulate(np.cumsum(transition[:, ::-1], axis=1), axis=0)
    return np.diff(at_least, axis=1, prepend=0)[:, ::-1].clip(0)


def channel_block(transition: Vector, total: int, kept: int) -> Vector:
    """The transition matrix among the aggregates of one total, when every channel takes a step."""
    if not kept:
        return np.ones((1, 1))
    conditions = len(transition)
    states = np.array(best_states(conditions, total, kept))
    # The users move one by one, and each may displace the last of the best so far.
    reached, displacements = np.zeros((len(states), len(states))), _displacements(conditions, kept)
    reached[-1] = 1
    for column in states.T:
        by_condition = transition[column].T[:, None] * reached
        reached = displacements @ by_condition.reshape(-1, len(states))
    return (reached / reached.sum(axis=0)).T


@functools.lru_cache(maxsize=256)
def _displacements(conditions: int, kept: int) -> sparse.csr_array:
    """The best `kept` users (row) once a further one joins, by [its condition, the best before]."""
    draws = _sorted_draws(conditions, kept)
    numbers = {best: number for number, best in enumerate(draws)}
    after = [
        numbers[tuple(sorted((*best, condition), reverse=True)[:kept])]
        for condition in range(conditions)
        for best in draws
    ]
    return sparse.csr_array((np.ones(len(after)), (after, np.arange(len(after)))))


def _sorted_draws(conditions: int, users: int) -> list[Users]:
    """From all in the best condition to all in the worst."""
    return list(itertools.combinations_with_replacement(range(conditions - 1, -1, -1), users))


def _raised(kept: Users, total: int, conditions: int) -> Users:
    return kept + (kept[-1] if kept else conditions - 1,) * (total - len(kept))
