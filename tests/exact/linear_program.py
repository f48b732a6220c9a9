"""A tiny scenario as one large linear program, over the time in each pair of state and action.

Blocking is what arrives and is not served, so nothing here shares the solver's prices.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from gym_flowsched import exact

ACCURATE = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class LinearProgram:
    def __init__(self, scenario):
        mdp, self.scenario = exact.export_mdp(scenario.without_limits()), scenario
        to_classes = np.eye(len(scenario.classes))[scenario.group_class]
        self.arrivals = scenario.per_class("arrival_rate")
        self.present = mdp.counts[mdp.states] @ to_classes
        served = mdp.served[mdp.actions] * scenario.per_group("completion") @ to_classes
        self.blocked = self.arrivals - served
        self.class_costs = scenario.per_class("holding_cost") * (self.present - served)
        self.class_costs += scenario.per_class("blocking_cost") * self.blocked
        pairs = len(mdp.states)
        leaving = sparse.csr_array((np.ones(pairs), (np.arange(pairs), mdp.states)))
        self.balance = sparse.vstack([(leaving - mdp.transitions).T[1:], np.ones((1, pairs))])

    def least(self, objective, rows=None):
        """Each of `rows` must have a mean of 0 or less. None if that is impossible."""
        totals, zeros = np.eye(self.balance.shape[0])[-1], rows and np.zeros(len(rows))
        result = linprog(objective, rows, zeros, self.balance, totals, options=ACCURATE)
        return result.fun if result.success else None

    def optimum_under_limits(self):
        rows = []
        for position, each in enumerate(self.scenario.classes):
            blocked = self.blocked[:, position]
            admitted = self.arrivals[position] - blocked
            if each.max_delay is not None:
                rows.append(self.present[:, position] - each.max_delay * admitted)
            if each.max_blocking is not None:
                rows.append(blocked - each.max_blocking * self.arrivals[position])
        return self.least(self.class_costs.sum(axis=1), rows)
