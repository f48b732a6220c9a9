"""The single Gymnasium environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from gym_flowsched.envs.rendering import RENDER_METADATA, Renderer
from gym_flowsched.envs.spec import PlainSpec
from gym_flowsched.envs.stepper import Stepper, build_simulator
from gym_flowsched.envs.views import Views
from gym_flowsched.scenario import ScenarioLike, load_scenario
from gym_flowsched.simulation.simulator import checked_seed


class FlowSchedEnv(gymnasium.Env[NDArray[Any], Any]):
    """A base station serves up to M users a slot over fading channels, and waiting costs.

    ## Action
    - `"scores"`: a score for each place. The M present users with the highest are served.
    - `"group_scores"`: a score for each group, a (class, condition) pair.
    - `"group"`: the one group to serve, for M = 1; see `action_masks`. If it is empty, a uniformly
      random user is served.

    Scores are taken unclipped, and ties are broken uniformly at random.

    ## Observation
    - `"users"`: a row for each place, flattened: present, condition, completion (μ), holding cost
      (c), and then any `features`. Users fill their class's places best condition first.
    - `"counts"`: the users in each group.

    ## Reward
    `"expected"` is −c for a user not served and −c(1 − μ) for one served. `"sampled"` is −c for
    each user who remains; it is the default where channels are hidden or sizes are not geometric.
    Both subtract blocking costs. `info` holds the slot's `completed` and `blocked` users.

    ## Start and end
    An episode starts from the scenario's initial users, or from `options={"counts": ...}`. A batch
    terminates when it is empty. With arrivals, only `gymnasium.make`'s time limit ends an episode.
    """

    metadata = RENDER_METADATA
    spec: Any = PlainSpec()

    def __init__(
        self,
        scenario: ScenarioLike = "scenario1",
        observation: str = "users",
        action: str = "scores",
        reward: str | None = None,
        features: Sequence[str] = (),
        render_mode: str | None = None,
    ) -> None:
        self.views = Views.of(observation, action, features)
        self.render_mode = render_mode
        self._reward = reward
        self.change_scenario(scenario)

    def change_scenario(self, scenario: ScenarioLike) -> None:
        """Switch to another scenario and its spaces. Call `reset` before the next step."""
        scenario = load_scenario(scenario)
        self._stepper = Stepper(build_simulator(scenario, self.views, 1, self._reward), self.views)
        self._renderer = Renderer(self._stepper.simulator, self.render_mode)
        self.scenario = scenario
        self.observation_space = self.views.observation_space(self.scenario)
        self.action_space = self.views.action_space(self.scenario)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        seed = None if seed is None else checked_seed(seed)
        observations = self._stepper.reset(seed, options)
        super().reset(seed=seed)
        if self.render_mode == "human":
            self.render()
        return observations[0], {"completed": 0, "blocked": 0}

    def step(self, action: Any) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        stepper = self._stepper
        if self.render_mode:
            self._renderer.note_state()
        observations, rewards, _, events, ended = stepper.step(action, stepper.action_shape)
        if self.render_mode == "human":
            self.render()
        info = {"completed": events.item(0), "blocked": events.item(1)}
        return observations[0], rewards.item(), ended > 0, False, info

    def action_masks(self) -> NDArray[np.bool_]:
        """The groups that have a user; all of them when nobody is present."""
        return self._stepper.action_masks()[0]

    def render(self) -> Any:
        frames = self._renderer.render()
        return frames and frames[0]

    def close(self) -> None:
        self._renderer.close()
