"""A wrapper that draws a new scenario for each episode, for work on generalisation."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from gym_flowsched.envs.single import FlowSchedEnv
from gym_flowsched.envs.views import layout_text
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario, ScenarioLike, load_scenario
from gym_flowsched.simulation.simulator import checked_seed


class RandomScenario(
    gymnasium.Wrapper[NDArray[np.float32], Any, NDArray[np.float32], Any],
    gymnasium.utils.RecordConstructorArgs,
):
    """Runs each episode on a scenario drawn at `reset`; `env.unwrapped.scenario` is that one.

    `scenarios` is a list to draw from uniformly, or a function from a NumPy generator to a
    scenario. The spaces never change, so each scenario must have the capacities and the numbers of
    conditions of the environment's own. One seed fixes the scenarios and the arrivals of all the
    episodes that follow, whatever the policy does.

    Args:
        env: A single FlowSched environment, before any wrapper that changes observations.
        scenarios: The list, or the function.
    """

    def __init__(
        self,
        env: gymnasium.Env[NDArray[np.float32], Any],
        scenarios: Sequence[ScenarioLike] | Callable[[np.random.Generator], ScenarioLike],
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, scenarios=scenarios)
        gymnasium.Wrapper.__init__(self, env)
        core = env.unwrapped
        if not isinstance(core, FlowSchedEnv) or env.observation_space != core.observation_space:
            raise FlowSchedError(
                "RandomScenario wraps a single FlowSched environment; apply it before any wrapper "
                "that changes observations."
            )
        self._core = core
        self._layout = layout_text(core.scenario)
        self._generator = np.random.default_rng()
        self._scenarios = scenarios if callable(scenarios) else self._checked_list(scenarios)
        space: Any = core.views.observation_space(core.scenario, any_costs=True)
        self.observation_space = space
        self.action_space = env.action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        if seed is None:
            seed = int(self._generator.integers(2**63))
        else:
            self._generator = np.random.default_rng(checked_seed(seed))
        if callable(self._scenarios):
            scenario = self._checked(self._scenarios(self._generator))
        else:
            scenario = self._scenarios[self._generator.integers(len(self._scenarios))]
        self._core.change_scenario(scenario)
        return self.env.reset(seed=seed, options=options)

    def _checked_list(self, scenarios: Sequence[ScenarioLike]) -> list[Scenario]:
        if isinstance(scenarios, str) or not isinstance(scenarios, Sequence) or not scenarios:
            raise FlowSchedError(
                f"scenarios is {scenarios!r:.80}; give a list, or a function that draws one."
            )
        return [self._checked(each) for each in scenarios]

    def _checked(self, source: ScenarioLike) -> Scenario:
        scenario = load_scenario(source)
        if layout_text(scenario) != self._layout:
            raise FlowSchedError(
                f"{scenario.name or 'a scenario'} has {layout_text(scenario)}, but the environment "
                f"has {self._layout}; make them equal, as its spaces cannot change."
            )
        self._core.views.check(scenario)
        return scenario
