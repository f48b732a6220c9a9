"""Ruling policies out of a search, with only as many digits of their costs as that takes."""

import math
from dataclasses import replace

import numpy as np

from gym_flowsched.exact.choices import Decide, policy_departures
from gym_flowsched.exact.criterion import TOLERANCE, Criterion, Interval
from gym_flowsched.exact.iterative import Equations, Solver
from gym_flowsched.exact.model import Model
from gym_flowsched.exact.threads import one_blas_thread
from gym_flowsched.scenario import Scenario

_TOLERANCES = (0.3, 1e-2, 1e-4)


class Screen:
    """The policies that it is given share one model."""

    def __init__(self, scenario: Scenario, discount: float) -> None:
        self._criterion = Criterion.of(scenario, discount, TOLERANCE)
        self._solver = Solver(Model(scenario), gives_up_early=True)

    def above(self, decide: Decide, ceiling: float) -> Interval | None:
        """A certified interval for the policy's cost that lies above `ceiling`, if one is found."""
        if math.isinf(ceiling):
            return None
        model, criterion = self._solver.model, self._criterion
        departures, values = policy_departures(model, decide), np.zeros(model.states)
        cost = departures @ model.slot_cost
        running = model.slot_cost > 0 if criterion.is_total else None
        with one_blas_thread(), np.errstate(all="ignore"):  # failures show in the certificate
            equations = Equations(self._solver, departures, criterion.discount, running)
            for tolerance in _TOLERANCES:
                goal = replace(criterion, tolerance=tolerance).residual_goal(
                    model.slot_cost, ceiling
                )
                values, solved = equations.values(cost, values, goal)
                stepped = cost + criterion.discount * (departures @ model.transitions(values))
                interval = criterion.interval(model.start, model.slot_cost, values, stepped)
                if interval.lower > ceiling:
                    return interval
                if not solved or interval.upper < ceiling:
                    break
        return None
