"""The best mixture of some policies under limits: a small linear program.

A mixture plays each policy for its share of the time, in long turns. Its cost, and its usage of
each limit, are then the same mixture of the policies' own.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gym_flowsched.exact.class_space import Vector
from gym_flowsched.metrics import Performance
from gym_flowsched.scenario import Limit, Scenario

_ACCURATE = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Mix(NamedTuple):
    shares: Vector
    value: float
    """What was minimised."""
    prices: Vector
    """By limit, how much the value falls for each unit more of it: the dual solution."""


def usage(scenario: Scenario, limits: Sequence[Limit], performance: Performance) -> Vector:
    """A policy's long-run mean of each limit's `usage`."""

    def of(limit: Limit) -> float:
        own, rate = performance.by_class[limit.user_class], limit.arrival_rate
        is_starved = math.isinf(own.delay)
        capacity = scenario.classes[limit.user_class].capacity
        present = capacity if is_starved else np.nan_to_num(own.delay * own.throughput)
        return limit.usage(present, own.blocking * rate, (own.late or 0) * rate)

    return np.array([*map(of, limits)])


def cheapest_mix(costs: ArrayLike, usages: ArrayLike, allowed: float = 1.0) -> Mix | None:
    """With `usages` by [policy, limit]. None if every mixture uses more than is `allowed`."""
    from scipy.optimize import linprog

    costs, usages = np.asarray(costs), np.asarray(usages)
    unit, ceilings = costs.min() or 1.0, np.full(usages.shape[1], allowed)
    result = linprog(costs / unit, usages.T, ceilings, [[1] * len(costs)], [1], options=_ACCURATE)
    if not result.success:
        return None
    return Mix(result.x.clip(0), unit * result.fun, unit * (-result.ineqlin.marginals).clip(0))


def safest_mix(usages: ArrayLike) -> Mix:
    """The one whose highest usage of any limit is lowest. Its prices add up to 1."""
    from scipy.optimize import linprog

    policies, limits = np.shape(usages)
    excess = np.column_stack([np.transpose(usages), -np.ones(limits)])
    highest = np.eye(policies + 1)[-1]
    result = linprog(highest, excess, np.zeros(limits), [1 - highest], [1], options=_ACCURATE)
    prices = (-result.ineqlin.marginals).clip(0)
    return Mix(result.x[:-1].clip(0), result.fun, prices / (prices.sum() or 1))
