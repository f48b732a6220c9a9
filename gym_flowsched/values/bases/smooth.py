"""Smooth basis functions of the counts, for the linear part of a learner's value function.

A network trained by gradient steps is precise only to a share of its largest values, and it learns
a slow class's cost to go no faster than that class moves. Where long jobs take hundreds of times as
long as short ones, its errors drown what a short job is worth. So the learners write

    value(state) = coefficients · features(counts) + network(state),

and solve for the coefficients (see `values.lstd`), which no scale of cost or time disturbs. The
network learns what is left. The setting `trend` turns the linear part on.

With u a class's share of its capacity, the features are u, u², u³, 1 / (1 + users), whether the
class is empty, 1 / (1 + room), and u times each earlier class's u. Each group but a class's first,
with x its share of the capacity, adds x, x², ux, whether it has users, and u times that.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_flowsched._util.compiling import compiled, inlined
from gym_flowsched.scenario import Scenario

_MAX_FEATURES = 60
_OUTSIDE = -1
_CLASS_FEATURES, _GROUP_FEATURES = 6, 5


class Basis(NamedTuple):
    """The shape of a scenario's counts, for compiled code."""

    group_class: NDArray[np.int64]
    bounds: NDArray[np.int64]
    """Each class's first group, and then the number of groups."""
    capacity: NDArray[np.int64]
    size: int
    """The number of features."""


def build_basis(group_class: NDArray[np.int64], capacity: NDArray[np.int64]) -> Basis:
    classes, groups = len(capacity), len(group_class)
    own = _CLASS_FEATURES * classes + _GROUP_FEATURES * (groups - classes)
    bounds = np.searchsorted(group_class, np.arange(classes + 1))
    return Basis(group_class, bounds, capacity, own + classes * (classes - 1) // 2)


def scenario_basis(scenario: Scenario) -> Basis:
    return build_basis(scenario.group_class, scenario.per_class("capacity"))


def suits(scenario: Scenario) -> bool:
    """Whether the features are few. With more, a round has too few slots to solve for them."""
    return scenario_basis(scenario).size <= _MAX_FEATURES


@inlined
def _users(basis: Basis, counts: Any, user_class: int) -> int:
    users = 0
    for group in range(basis.bounds[user_class], basis.bounds[user_class + 1]):
        users += counts[group]
    return users


@inlined
def write_features(basis: Basis, counts: Any, out: Any) -> None:
    """Stored coefficients follow this order, so it must never change."""
    at = len(basis.capacity)
    for user_class, capacity in enumerate(basis.capacity):
        users = _users(basis, counts, user_class)
        out[user_class] = u = users / capacity
        out[at], out[at + 1], out[at + 2] = u * u, u * u * u, 1 / (1 + users)
        out[at + 3], out[at + 4] = users == 0, 1 / (1 + max(capacity - users, 0))
        at += _CLASS_FEATURES - 1
        for group in range(basis.bounds[user_class] + 1, basis.bounds[user_class + 1]):
            x, is_used = counts[group] / capacity, counts[group] > 0
            out[at], out[at + 1], out[at + 2] = x, x * x, u * x
            out[at + 3], out[at + 4] = is_used, u * is_used
            at += _GROUP_FEATURES
        for earlier in range(user_class):
            out[at + earlier] = u * out[earlier]
        at += user_class


@inlined
def linear_value(basis: Basis, coefficients: Any, counts: Any, features: Any) -> float:
    """The linear value of one state, or 0 without coefficients. `features` is room to work in."""
    value = 0.0
    if len(coefficients):
        write_features(basis, counts, features)
    for feature in range(len(coefficients)):
        value += coefficients[feature] * features[feature]
    return value


@compiled
def linear_values(basis: Basis, coefficients: Any, counts: Any) -> NDArray[np.float64]:
    values, features = np.empty(len(counts)), np.empty(basis.size)
    for row in range(len(counts)):
        values[row] = linear_value(basis, coefficients, counts[row], features)
    return values


@compiled
def features_of(basis: Basis, counts: Any) -> NDArray[np.float64]:
    features = np.empty((len(counts), basis.size))
    for row in range(len(counts)):
        write_features(basis, counts[row], features[row])
    return features


def arrivals_and_departures(basis: Basis) -> NDArray[np.int64]:
    """Moves for `feature_variates`: an arrival in each class, then a departure from each group."""
    arrivals = [(_OUTSIDE, first) for first in basis.bounds[:-1]]
    return np.array(arrivals + [(group, _OUTSIDE) for group in range(basis.bounds[-1])], np.int64)


@compiled
def feature_variates(
    basis: Basis, counts: Any, features: Any, moves: Any, innovations: Any
) -> NDArray[np.float64]:
    """For each state, Σ innovation × (what that move of one user does to its `features`).

    A row of `moves` has the group that a user leaves and the one that it joins. An empty group's
    user is taken from the fullest of its class, and a move that cannot be made counts for nothing.
    """
    variates, changed = np.zeros(features.shape), np.empty(basis.size)
    nearby = np.empty(counts.shape[1], np.int64)
    for row in range(len(counts)):
        for move in range(len(moves)):
            if innovations[row, move] == 0:
                continue
            for group in range(len(nearby)):
                nearby[group] = counts[row, group]
            if _make_move(basis, nearby, moves[move, 0], moves[move, 1]):
                write_features(basis, nearby, changed)
                for feature in range(basis.size):
                    effect = changed[feature] - features[row, feature]
                    variates[row, feature] += innovations[row, move] * effect
    return variates


@inlined
def _make_move(basis: Basis, counts: Any, source: int, target: int) -> bool:
    user_class = basis.group_class[max(source, target)]
    users = _users(basis, counts, user_class)
    if users == (basis.capacity[user_class] if source == _OUTSIDE else 0):
        return False
    if source != _OUTSIDE and counts[source] == 0:
        for group in range(basis.bounds[user_class], basis.bounds[user_class + 1]):
            source = group if counts[group] > counts[source] else source
    if source != _OUTSIDE:
        counts[source] -= 1
    if target != _OUTSIDE:
        counts[target] += 1
    return True
