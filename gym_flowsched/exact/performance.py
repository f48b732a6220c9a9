"""From the time that a policy spends in each state to its cost, delay, blocking and throughput."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gym_flowsched.exact.class_space import Vector
from gym_flowsched.exact.model import Model
from gym_flowsched.metrics import Metrics, Performance

# Iteration resolves rates to about 1e-12 a slot, which leaves too few digits of one below this.
_STARVED = 1e-7


class Occupancy(NamedTuple):
    shares: Vector
    """The long-run share of each state, or a batch's expected visits to it."""
    cost_weights: Vector
    """The same under the cost's discount."""
    ending: Vector
    """Where a batch ends, if that may be with users left."""
    noise: float
    """A mean below this cannot be told from 0."""


def performance(
    model: Model, departures: sparse.csr_array, occupancy: Occupancy, cost: float
) -> Performance:
    scenario = model.scenario
    present, completed, blocked = _class_means(model, departures, occupancy)
    weights, stranded = occupancy.cost_weights @ departures, _users(model, occupancy.ending) > 0
    costs = np.array(
        [model.marginal(weights, k) @ model.class_cost(each) for k, each in enumerate(model.spaces)]
    ).clip(0)
    if math.isinf(cost):
        costs[stranded & (scenario.per_class("holding_cost") > 0)] = math.inf
    slots = 1.0
    if scenario.is_batch:
        completed = np.array([sum(each.initial) for each in scenario.classes])
        present[stranded] = math.inf
        slots = math.inf if stranded.any() else occupancy.shares.sum()
    offered = scenario.per_class("arrival_rate")

    def metrics(cost: float, classes: slice) -> Metrics:
        users, flows = present[classes].sum(), completed[classes].sum()
        arrivals = offered[classes].sum()
        return Metrics(
            cost=float(cost),
            delay=float(users / flows) if flows else math.inf if users else math.nan,
            blocking=min(float(blocked[classes].sum() / arrivals), 1.0) if arrivals else 0.0,
            throughput=float(flows / slots),
        )

    by_class = tuple(metrics(each, slice(k, k + 1)) for k, each in enumerate(costs))
    return Performance(metrics(cost, slice(None)), by_class)


def has_starved_class(model: Model, departures: sparse.csr_array, occupancy: Occupancy) -> bool:
    """Whether some class completes too seldom for iteration to give its delay."""
    completed = _class_means(model, departures, occupancy)[1]
    return bool(((completed < _STARVED) & (model.scenario.per_class("arrival_rate") > 0)).any())


def _users(model: Model, weights: Vector) -> Vector:
    return np.array([model.marginal(weights, k) @ s.users for k, s in enumerate(model.spaces)])


def _class_means(model: Model, departures: sparse.csr_array, occupancy: Occupancy) -> Vector:
    """Each class's users present, completions and blocked arrivals, a slot."""
    remaining, means = occupancy.shares @ departures, []
    for axis, space in enumerate(model.spaces):
        after, blocked = model.marginal(remaining, axis), model.blocked(space)
        # What is admitted completes. Counting it so needs no difference of nearly equal means.
        admitted = after @ (space.user_class.arrival_rate - blocked)
        means.append(
            [model.marginal(occupancy.shares, axis) @ space.users, admitted, after @ blocked]
        )
    table = np.array(means).T
    floors = occupancy.noise * np.array([np.full(len(means), 1e3), *[_rates(model)] * 2])
    floors[0] *= _rates(model) == 0
    return np.where(table > floors, table, 0.0)


def _rates(model: Model) -> Vector:
    return model.scenario.per_class("arrival_rate")
