"""Rules that read a user's own features: its age, service, belief or class's history."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.baselines.flow_kernels import run_copies, score_batch
from gym_flowsched.baselines.flow_tables import build_tables, new_workspace
from gym_flowsched.baselines.names import RuleName
from gym_flowsched.baselines.rule import Observations, Rule
from gym_flowsched.envs import Views
from gym_flowsched.envs.kernels import build_layout
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation.records import Model, World


class FlowRule(Rule):
    def __init__(
        self, name: RuleName, scenario: Scenario, views: Views, discount: float, seed: int | None
    ) -> None:
        super().__init__(name.text, scenario, views, seed)
        self._tables = build_tables(name, scenario, views, discount)
        self._layout = build_layout(scenario, views)
        self._drawn_classes = len(scenario.classes) if name.tie_break == "random-class" else 0

    def _actions(self, observations: Observations) -> NDArray[Any]:
        # Compiled code does not check its indices, and this does.
        scores = np.empty(self._place_groups(observations).shape, np.float32)
        draws = self._random.random((len(observations), self._drawn_classes))
        score_batch(self._tables, new_workspace(self._tables), draws, observations, scores)
        return scores

    def runner(self, model: Model, world: World, first: int, last: int, slots: int) -> None:
        """A `simulation.Runner` that sees what `predict` would, and scores it by the same code."""
        self._check_fits(model)
        if self.views.window and not world.history.size:
            raise FlowSchedError(
                f"{self.name} reads a history that this simulation does not keep; leave the "
                "rule's views as make_baseline set them."
            )
        if model.system["throughput_slots"][0] != self.views.tracking.throughput_slots:
            raise FlowSchedError(
                f"{self.name} reads a throughput that this simulation averages over another "
                "window; leave the rule's views as make_baseline set them."
            )
        observation = np.zeros(self._size, np.float32)
        scores = np.zeros(world.flows.shape[1], np.float32)
        own = (self._tables, new_workspace(self._tables), self._layout, observation, scores)
        run_copies(*own, model, world, first, last, slots)
