"""The paper's problem 2: one user alone, who pays a price for each slot of service."""

import numpy as np

from gym_flowsched.exact.class_space import Vector
from gym_flowsched.exact.elimination import expected_visits
from gym_flowsched.scenario import Scenario, UserClass

# Undiscounted costs are discounted by this much, which keeps them finite and can only lower them.
_LEAK = 1e-15


class OneUser:
    def __init__(self, user_class: UserClass, discount: float) -> None:
        self.completion = np.array(user_class.completion)
        self.transition = np.array(user_class.transition)
        self._leak = max(1 - discount, _LEAK)
        self._served = self.completion > 0
        self._totals: dict[bytes, tuple[Vector, Vector]] = {}

    def costs(self, holding_cost: float, price: float) -> Vector:
        """The lowest expected total of holding costs and prices, from each condition."""
        tried = set()
        while True:
            tried.add(self._served.tobytes())
            waiting, service = self.totals(self._served)
            costs = holding_cost * waiting + price * service
            staying = holding_cost + (1 - self._leak) * (self.transition @ costs)
            better = self.completion * staying > price
            if better.tobytes() in tried:
                return costs
            self._served = better

    def totals(self, served: np.ndarray) -> tuple[Vector, Vector]:
        """The slots charged for holding and the slots of service, if served in those conditions."""
        key = served.tobytes()
        if key not in self._totals:
            leaves = self.completion * served
            moves = (1 - self._leak) * (1 - leaves)[:, None] * self.transition
            visits = expected_visits(moves, leaves + self._leak * (1 - leaves))
            self._totals[key] = visits @ (1 - leaves), visits @ served
        return self._totals[key]


def may_never_empty(scenario: Scenario) -> bool:
    """Whether `scenario` starts with a costly user who may stay for ever, though served."""
    for user_class in scenario.classes:
        moves, completion = np.array(user_class.transition) > 0, np.array(user_class.completion)
        can_finish = completion > 0
        for _ in moves:
            can_finish |= moves @ can_finish
        at_risk = ~can_finish
        for _ in moves:
            at_risk |= (completion < 1) & (moves @ at_risk)
        if user_class.holding_cost and at_risk @ user_class.initial:
            return True
    return False
