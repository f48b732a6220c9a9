"""The exact solver's policy, as a rule."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched import exact
from gym_flowsched.baselines.rule import Observations, Rule
from gym_flowsched.envs import Views
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario


class OptimalRule(Rule):
    def __init__(self, scenario: Scenario, views: Views, discount: float) -> None:
        super().__init__("optimal", scenario, views, None)
        if scenario.servers > 1 and views.action != "scores":
            raise FlowSchedError(
                "with several servers, optimal may serve only some of a group's users, which "
                f'action="{views.action}" cannot say; use action="scores".'
            )
        self._solution = exact.solve(scenario, discount=discount)

    def _actions(self, observations: Observations) -> NDArray[Any]:
        counts = self._counts(observations)
        served = self._solution.served(counts)
        if self.views.action == "group":
            return served.argmax(axis=1)
        if self.views.action == "group_scores":
            return served.astype(np.float32)
        # A group's users lie side by side, so serve those that are close enough to its first.
        groups = self._place_groups(observations)
        places = np.arange(groups.shape[1])
        is_first = np.diff(groups, axis=1, prepend=-1) != 0
        position = places - np.maximum.accumulate(places * is_first, axis=1)
        chosen = position < np.take_along_axis(served, groups, axis=1)
        return np.where(groups < 0, -1, chosen).astype(np.float32)
