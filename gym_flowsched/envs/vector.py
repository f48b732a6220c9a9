"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from gym_flowsched.envs.rendering import RENDER_METADATA, Renderer
from gym_flowsched.envs.spec import PlainSpec
from gym_flowsched.envs.stepper import Stepper, build_simulator
from gym_flowsched.envs.views import Views
from gym_flowsched.errors import check_choice
from gym_flowsched.registration import EPISODE_SLOTS
from gym_flowsched.scenario import ScenarioLike, load_scenario


class FlowSchedVectorEnv(VectorEnv[Any, Any, Any]):
    """Many copies of `FlowSchedEnv`, stepped by one compiled call.

    `reset(seed=s)` gives each copy a stream of its own, and the first that of a single environment
    with seed s. A list of seeds gives each copy the stream of a single environment with its seed.

    `autoreset_mode` is any of Gymnasium's three. The default, "NextStep", inserts a step with
    reward 0 after each episode, so use "SameStep" or `max_episode_steps=-1` to average rewards.
    `threads` defaults to as many as the batch pays for, and never changes a trajectory.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    spec: Any = PlainSpec()

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "scenario1",
        observation: str = "users",
        action: str = "scores",
        reward: str | None = None,
        features: Sequence[str] = (),
        render_mode: str | None = None,
        *,
        max_episode_steps: int | None = EPISODE_SLOTS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, (each.value for each in AutoresetMode))
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = RENDER_METADATA | {"autoreset_mode": self.autoreset_mode}
        self.scenario = load_scenario(scenario)
        self.views = Views.of(observation, action, features)
        simulator = build_simulator(self.scenario, self.views, num_envs, reward)
        self._stepper = Stepper(simulator, self.views, max_episode_steps, threads)
        self._renderer = Renderer(simulator, render_mode)
        self.render_mode = render_mode
        self.num_envs = simulator.copies
        self.single_observation_space = self.views.observation_space(self.scenario)
        self.single_action_space = self.views.action_space(self.scenario)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._action_shape = (self.num_envs, *self._stepper.action_shape)
        self._everyone = np.ones(self.num_envs, bool)
        self._awaiting_reset: NDArray[np.bool_] | None = None

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        observations = self._stepper.reset(seed, options)
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
        mask = (options or {}).get("reset_mask")
        if mask is None or self._awaiting_reset is None:
            self._awaiting_reset = None
        else:
            waiting = self._awaiting_reset & ~np.asarray(mask)
            self._awaiting_reset = waiting if waiting.any() else None
        if self.render_mode == "human":
            self.render()
        return observations, self._info(np.zeros((2, self.num_envs), np.int64), self._everyone)

    def step(
        self, actions: Any
    ) -> tuple[NDArray[np.float32], NDArray[Any], NDArray[Any], NDArray[Any], dict[str, Any]]:
        waiting = self._awaiting_reset
        if waiting is not None and self.autoreset_mode == AutoresetMode.DISABLED:
            raise gymnasium.error.ResetNeeded(
                'an episode has ended; call reset(options={"reset_mask": terminated | truncated}).'
            )
        if self.render_mode:
            self._renderer.note_state()
        observations, rewards, ends, events, ended = self._stepper.step(actions, self._action_shape)
        if waiting is not None:
            # The slot that these copies just ran belongs to no episode, and leaves no trace.
            self._stepper.restart(waiting, observations)
            rewards[waiting] = ends[:, waiting] = events[:, waiting] = 0
            self._awaiting_reset, ended = None, int(ends.any())
        info = self._info(events, self._everyone)
        if ended and self.autoreset_mode == AutoresetMode.SAME_STEP:
            info |= self._restart_now(ends[0] | ends[1], observations, events)
        elif ended:
            self._awaiting_reset = ends[0] | ends[1]
        if self.render_mode == "human":
            self.render()
        return observations, rewards, ends[0], ends[1], info

    def _restart_now(
        self, done: NDArray[np.bool_], observations: NDArray[np.float32], events: NDArray[np.int64]
    ) -> dict[str, Any]:
        """Restart the finished copies, and move their last observation and info aside."""
        final = np.full(self.num_envs, None, object)
        for copy in np.flatnonzero(done):
            final[copy] = observations[copy].copy()
        final_info = self._info(events * done, done)
        events[:, done] = 0
        self._stepper.restart(done, observations)
        masks = {"_final_obs": done.copy(), "_final_info": done.copy()}
        return {"final_obs": final, "final_info": final_info, **masks}

    @staticmethod
    def _info(events: NDArray[np.int64], mask: NDArray[np.bool_]) -> dict[str, Any]:
        return {
            "completed": events[0],
            "_completed": mask.copy(),
            "blocked": events[1],
            "_blocked": mask.copy(),
        }

    def action_masks(self) -> NDArray[np.bool_]:
        """For each copy, the groups that have a user; all of them when nobody is present."""
        return self._stepper.action_masks()

    def render(self) -> Any:
        return self._renderer.render()

    def close_extras(self, **kwargs: Any) -> None:
        self._renderer.close()
