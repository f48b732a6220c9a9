"""What a slot did to each class: the limits' costs for `info`, and the vector reward."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario

Floats = NDArray[np.float64]


class ClassSignals:
    """It reads them off the queues' tallies, so other environments pay nothing for them."""

    def __init__(self, scenario: Scenario, by_class: bool) -> None:
        self.by_class = by_class
        self._classes = [limit.user_class for limit in scenario.limits]
        self._weights = np.array([limit.usage(*np.eye(3)) for limit in scenario.limits]).T

    def before_slot(self, queues: NDArray[Any]) -> NDArray[Any]:
        queues["saved"] = 0
        return queues.copy()

    def costs(self, before: NDArray[Any], after: NDArray[Any]) -> Floats | None:
        """By [copy, limit]; None without limits."""
        if not self._classes:
            return None
        blocked = after["blocked"] - before["blocked"]
        late = after["overdue"] - before["overdue"] + blocked
        events = zip((before["users"], blocked, late), self._weights, strict=True)
        return np.sum([counts[:, self._classes] * weights for counts, weights in events], axis=0)

    def rewards(
        self, before: NDArray[Any], after: NDArray[Any], classes: NDArray[Any], sampled: bool
    ) -> Floats:
        """By [copy, class]."""
        cost = classes["holding_cost"]
        saved = cost * (after["completed"] - before["completed"]) if sampled else after["saved"]
        blocking = classes["blocking_cost"] * (after["blocked"] - before["blocked"])
        return np.minimum(saved - cost * before["users"], 0) - blocking


def costs_info(costs: Any) -> dict[str, Any]:
    """For one copy's costs, or for a row of them a copy."""
    if costs.shape[-1] > 1:
        return {"costs": costs}
    return {"costs": costs, "cost": costs.item() if costs.ndim == 1 else costs[:, 0].copy()}


class HasVectorReward:
    """MO-Gymnasium's attributes. An environment has them only with `reward="by-class"`."""

    copies: Any

    @property
    def reward_space(self) -> spaces.Box:
        """That of one copy, with an entry for each class."""
        if self.copies.options.reward != "by-class":
            raise AttributeError('only an environment with reward="by-class" has a reward_space.')
        scenario = self.copies.simulators[0].scenario
        most = scenario.per_class("holding_cost") * scenario.per_class("capacity")
        blocking = scenario.per_class("blocking_cost")
        most += np.where(blocking > 0, np.inf, 0) if scenario.arrivals == "poisson" else blocking
        if self.copies.draws_scenarios:
            most[:] = np.inf
        return spaces.Box(-most, np.zeros_like(most), dtype=np.float64)

    @property
    def reward_dim(self) -> int:
        return self.reward_space.shape[0]

    def pareto_front(self, gamma: float) -> list[Floats]:
        """The returns, by class, of the policies that are best for some weights.

        Args:
            gamma: Below 1, a return is the expected discounted sum of the rewards from the start,
                with no time limit. At 1 it is the mean reward per slot, or a batch's total.
        """
        from gym_flowsched.exact import convex_coverage

        if self.copies.draws_scenarios:
            raise FlowSchedError("mixed has no one front; make an environment of one scenario.")
        points = convex_coverage(self.copies.simulators[0].scenario, discount=gamma)
        scale = 1 - gamma or 1
        return [-np.array([each.cost for each in point.by_class]) / scale for point in points]
