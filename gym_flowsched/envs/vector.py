"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from gym_flowsched.envs.class_signals import HasVectorReward, costs_info
from gym_flowsched.envs.mixed import make_copies
from gym_flowsched.envs.options import Options
from gym_flowsched.envs.rendering import RENDER_METADATA, Renderer
from gym_flowsched.envs.seeding import FollowsNpRandom
from gym_flowsched.envs.spec import PlainSpec
from gym_flowsched.envs.stepper import Step
from gym_flowsched.envs.views import Views
from gym_flowsched.errors import FlowSchedError, check_choice
from gym_flowsched.registration import EPISODE_SLOTS
from gym_flowsched.scenario import Scenario, ScenarioLike


class FlowSchedVectorEnv(FollowsNpRandom, HasVectorReward, VectorEnv[Any, Any, Any]):
    """Many copies of `FlowSchedEnv`, stepped by one compiled call.

    `reset(seed=s)` gives each copy a stream of its own, and the first that of a single environment
    with seed s. A list of seeds gives each copy the stream of a single environment with its seed.

    Args:
        num_envs: The number of copies.
        scenario: As for `FlowSchedEnv`. With `"mixed"`, each copy draws its own.
        observation: As for `FlowSchedEnv`.
        action: As for `FlowSchedEnv`.
        reward: As for `FlowSchedEnv`.
        features: As for `FlowSchedEnv`.
        render_mode: As for `FlowSchedEnv`.
        max_episode_steps: The slots after which an episode is truncated, or −1 for never.
        autoreset_mode: Any of Gymnasium's three. The default, "NextStep", inserts a step with
            reward 0 after each episode, so use "SameStep" to average rewards.
        threads: By default as many as the batch pays for. It never changes a trajectory.
        regret: As for `FlowSchedEnv`.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    spec: Any = PlainSpec()
    max_episode_steps: int | None = None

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
        regret: bool = False,
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, (each.value for each in AutoresetMode))
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = RENDER_METADATA | {"autoreset_mode": self.autoreset_mode}
        options = Options(Views.of(observation, action, features), reward, regret)
        self.copies = make_copies(scenario, options, num_envs, max_episode_steps, threads)
        self.max_episode_steps = max_episode_steps
        self._renderer = Renderer(self.copies, render_mode)
        self._start_seeding()
        self.render_mode = render_mode
        self.num_envs = self.copies.shape[0]
        self.single_observation_space = self.copies.observation_space
        self.single_action_space = self.copies.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._action_shape = (self.num_envs, *self.copies.action_shape)
        self._everyone = np.ones(self.num_envs, bool)
        self._awaiting_reset: NDArray[np.bool_] | None = None

    @property
    def views(self) -> Views:
        return self.copies.options.views

    @property
    def scenario(self) -> Scenario:
        """The scenario of every copy; or with `"mixed"`, that of the first copy's episode."""
        return self.copies.simulators[0].scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        raise FlowSchedError("a vector environment keeps its scenario; make a new one.")

    @property
    def scenarios(self) -> list[Scenario]:
        """The scenario of each copy's present episode."""
        return [each.scenario for each in self.copies.simulators for _ in range(each.copies)]

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        observations = self.copies.reset(self._seed_for_reset(seed), options)
        mask = (options or {}).get("reset_mask")
        if mask is None or self._awaiting_reset is None:
            self._awaiting_reset = None
        else:
            waiting = self._awaiting_reset & ~np.asarray(mask)
            self._awaiting_reset = waiting if waiting.any() else None
        if self.render_mode == "human":
            self.render()
        regrets = np.zeros(self.num_envs) if self.copies.options.regret else None
        costs = np.zeros((self.num_envs, len(limits))) if (limits := self.scenario.limits) else None
        events = np.zeros((2, self.num_envs), np.int64)
        return observations, _info(events, regrets, costs, self._everyone)

    def step(
        self, actions: ArrayLike
    ) -> tuple[NDArray[np.float32], NDArray[Any], NDArray[Any], NDArray[Any], dict[str, Any]]:
        waiting = self._awaiting_reset
        if waiting is not None and self.autoreset_mode == AutoresetMode.DISABLED:
            raise gymnasium.error.ResetNeeded(
                'an episode has ended; call reset(options={"reset_mask": terminated | truncated}).'
            )
        if self.render_mode:
            self._renderer.note_state()
        step, costs = self.copies.step_with_costs(actions, self._action_shape)
        observations, rewards, regrets, ends, events, ended = step
        if waiting is not None:
            # The slot that these copies just ran belongs to no episode, and leaves no trace.
            self._restart(waiting, step, costs)
            rewards[waiting] = ends[:, waiting] = 0
            self._awaiting_reset, ended = None, int(ends.any())
        final = None
        if ended and self.autoreset_mode == AutoresetMode.SAME_STEP:
            final = self._restart_now(ends[0] | ends[1], step, costs)
        elif ended:
            self._awaiting_reset = ends[0] | ends[1]
        info = _info(events, regrets, costs, self._everyone)
        if final:
            info |= final
        if self.render_mode == "human":
            self.render()
        return observations, rewards, ends[0], ends[1], info

    def _restart_now(self, done: NDArray[np.bool_], step: Step, costs: Any) -> dict[str, Any]:
        """Restart the finished copies, and move their last observation and info aside."""
        final = np.full(self.num_envs, None, object)
        for copy in np.flatnonzero(done):
            final[copy] = step.observations[copy].copy()
        regrets = None if step.regrets is None else step.regrets * done
        last_costs = None if costs is None else costs * done[:, None]
        final_info = _info(step.events * done, regrets, last_costs, done)
        self._restart(done, step, costs)
        masks = {"_final_obs": done.copy(), "_final_info": done.copy()}
        return {"final_obs": final, "final_info": final_info, **masks}

    def _restart(self, chosen: NDArray[np.bool_], step: Step, costs: Any) -> None:
        self.copies.restart(chosen)
        self.copies.observe(chosen, step.observations)
        step.events[:, chosen] = 0
        for figures in (step.regrets, costs):
            if figures is not None:
                figures[chosen] = 0

    def action_masks(self) -> NDArray[np.bool_]:
        """For each copy, the groups that have a user; all of them when nobody is present."""
        return self.copies.action_masks()

    def render(self) -> Any:
        return self._renderer.render()

    def close_extras(self, **kwargs: Any) -> None:
        self._renderer.close()


def _info(
    events: NDArray[np.int64], regrets: Any, costs: Any, mask: NDArray[np.bool_]
) -> dict[str, Any]:
    info = {
        "completed": events[0],
        "_completed": mask.copy(),
        "blocked": events[1],
        "_blocked": mask.copy(),
    }
    if costs is not None:
        for key, values in costs_info(costs).items():
            info |= {key: values, f"_{key}": mask.copy()}
    return info if regrets is None else info | {"regret": regrets, "_regret": mask.copy()}
