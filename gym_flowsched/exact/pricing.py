"""The best policy when the classes' waiting and blocking are priced anew, and what it gives them.

The optimum under limits and the Pareto front are both made of such policies.
"""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gym_flowsched.exact.class_space import Indices, Vector
from gym_flowsched.exact.criterion import TOLERANCE, Criterion, Interval
from gym_flowsched.exact.direct import can_write_out
from gym_flowsched.exact.evaluation import analyse
from gym_flowsched.exact.iterative import Equations, Solver
from gym_flowsched.exact.model import Model
from gym_flowsched.exact.performance import Occupancy, has_starved_class, performance
from gym_flowsched.exact.policy_iteration import PolicyIteration
from gym_flowsched.exact.threads import one_blas_thread
from gym_flowsched.metrics import Performance


class PricedOptimum(NamedTuple):
    interval: Interval
    """Of the least priced cost."""
    actions: Indices
    values: Vector
    shares: Vector
    """The policy's time in each state."""
    performance: Performance
    """The policy's figures at the scenario's own costs."""


class Pricing:
    """Each solve starts from the last one's values and shares, as prices change little."""

    def __init__(self, model: Model, criterion: Criterion) -> None:
        self.model, self._criterion = model, criterion
        self._solver = Solver(model, gives_up_early=can_write_out(model))
        self._last: PricedOptimum | None = None

    def best(self, holding: Vector, blocking: Vector, tolerance: float) -> PricedOptimum:
        """For each class's cost of a slot of waiting, and of a blocked flow."""
        model, last, priced = self.model, self._last, copy.copy(self.model)
        costs = {id(each): own for each, *own in zip(model.spaces, holding, blocking, strict=True)}
        priced.slot_cost = model.summed(lambda s: np.dot(costs[id(s)], [s.users, model.blocked(s)]))
        criterion = replace(self._criterion, tolerance=tolerance)
        guess = None if last is None or criterion.is_total else last.values
        iteration = PolicyIteration(priced, criterion, solver=self._solver)
        interval, actions, values = iteration.run(guess=guess)

        departures = model.departures(actions)
        occupancy = self._quick_occupancy(priced, departures, interval)
        if occupancy is None:
            total, _, occupancy = analyse(
                model, departures, replace(criterion, tolerance=TOLERANCE)
            )
            cost = total.cost
        else:
            cost = float(occupancy.shares @ (departures @ model.slot_cost))
        figures = performance(model, departures, occupancy, cost)
        self._last = PricedOptimum(interval, actions, values, occupancy.shares, figures)
        return self._last

    def _quick_occupancy(
        self, priced: Model, departures: Any, interval: Interval
    ) -> Occupancy | None:
        """The stationary distribution, unless there is any sign that it is not the only one."""
        if self._criterion.discount < 1 or self._criterion.is_total:
            return None
        with one_blas_thread(), np.errstate(all="ignore"):
            equations = Equations(self._solver, departures, 1.0)
            shares = equations.occupancy(None if self._last is None else self._last.shares)
        after = shares @ departures
        drift = np.abs(priced.transitions.transposed(after) - shares).sum()
        cost, slack = after @ priced.slot_cost, 1e-9 * interval.upper
        occupancy = Occupancy(shares, shares, None, is_iterated=True)
        is_sound = drift < 1e-11 and interval.lower - slack <= cost <= interval.upper + slack
        return (
            occupancy if is_sound and not has_starved_class(priced, departures, occupancy) else None
        )
