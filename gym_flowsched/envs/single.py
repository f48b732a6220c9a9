"""The single Gymnasium environment."""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from gym_flowsched.envs.class_signals import HasVectorReward, costs_info
from gym_flowsched.envs.mixed import make_copies
from gym_flowsched.envs.options import Options
from gym_flowsched.envs.rendering import RENDER_METADATA, Renderer
from gym_flowsched.envs.seeding import FollowsNpRandom
from gym_flowsched.envs.spec import PlainSpec, callers_wrappers, note_scenario
from gym_flowsched.envs.views import Views
from gym_flowsched.errors import check_choice
from gym_flowsched.scenario import Scenario, ScenarioLike
from gym_flowsched.simulation.simulator import checked_seed

_ARGUMENTS = ("scenario", "observation", "action", "reward", "features", "render_mode", "regret")


class FlowSchedEnv(FollowsNpRandom, HasVectorReward, gymnasium.Env[NDArray[Any], Any]):
    """A base station serves up to M users per slot over fading channels, and waiting costs.

    A *group* is a class of users in one channel condition. A *place* holds at most one user, and a
    class has as many places as its capacity. A user costs c for each slot that it waits, and
    completes with probability μ when it is served.

    An episode starts from the scenario's initial users, or from `reset(options={"counts": ...})`.
    A batch terminates when it is empty. With arrivals, only `gymnasium.make`'s time limit ends an
    episode. `info` holds the slot's `completed` and `blocked` users. Where the scenario has limits,
    `info["costs"]` has a number for each, whose long-run mean must be at most 1. With one limit,
    `info["cost"]` is that number.

    Args:
        scenario: A built-in name, a file, a dict or a `Scenario`. `"mixed"` draws a new one for
            each episode. As RLlib does, you may pass one dict of all these arguments instead.
        observation: `"users"` is a row for each place, flattened: present, condition, μ, c, and
            then any `features`. `"counts"` is the users in each group.
        action: `"scores"` is a score for each place, and `"group_scores"` one for each group; the M
            users with the highest are served, and ties are broken at random. `"group"` is the one
            group to serve, for M = 1; if it is empty, a random user is served.
        reward: `"expected"` is −c for a user not served and −c(1 − μ) for one served. `"sampled"`
            is −c for each user who remains, and is the default where channels are hidden or sizes
            are not geometric. Both subtract blocking costs, and `"cost"` is the default one.
            `"advantage"` is what the action saves in the long run against the rule PI*, and is far
            easier to learn from. `"by-class"` is `"cost"` as a vector with an entry for each class.
        features: More columns for `"users"`: `age`, `attained`, `remaining`, `throughput`, `idle`,
            `belief`, `history:W` and `parameters`.
        render_mode: `"rgb_array"`, `"ansi"` or `"human"`.
        regret: Adds `info["regret"]`: what the action costs in the long run against the optimum.

    Example:
        ```python
        env = gymnasium.make("FlowSched-Switching-v0", reward="advantage", regret=True)
        observation, info = env.reset(seed=0)
        observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        ```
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
        *,
        regret: bool = False,
    ) -> None:
        if _is_config(scenario):
            given = ("scenario1", observation, action, reward, features, render_mode, regret)
            FlowSchedEnv.__init__(self, **dict(zip(_ARGUMENTS, given, strict=True)) | scenario)  # type: ignore[operator]
            return
        self._options = Options(Views.of(observation, action, features), reward, regret)
        self.render_mode = render_mode
        self._start_seeding()
        self.change_scenario(scenario)

    @property
    def views(self) -> Views:
        return self._options.views

    @property
    def scenario(self) -> Scenario:
        """The present episode's. Setting it calls `change_scenario`."""
        return self.copies.simulators[0].scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        self.change_scenario(scenario)

    def change_scenario(self, scenario: ScenarioLike) -> None:
        """Switch to another scenario and its spaces. Call `reset` before the next step."""
        self.copies = make_copies(scenario, self._options, 1)
        self._renderer = Renderer(self.copies, self.render_mode)
        self.observation_space = self.copies.observation_space
        self.action_space = self.copies.action_space
        note_scenario(self, scenario)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        chosen = self._seed_for_reset(None if seed is None else checked_seed(seed))
        observations = self.copies.reset(chosen, options)
        if self.render_mode == "human":
            self.render()
        info: dict[str, Any] = {"completed": 0, "blocked": 0}
        if limits := len(self.scenario.limits):
            info |= costs_info(np.zeros(limits))
        return observations[0], info | ({"regret": 0.0} if self._options.regret else {})

    def step(
        self, action: ArrayLike
    ) -> tuple[NDArray[np.float32], Any, bool, bool, dict[str, Any]]:
        copies = self.copies
        if self.render_mode:
            self._renderer.note_state()
        step, costs = copies.step_with_costs(action, copies.action_shape)
        observations, rewards, regrets, _, events, ended = step
        if self.render_mode == "human":
            self.render()
        info: dict[str, Any] = {"completed": events.item(0), "blocked": events.item(1)}
        if regrets is not None:
            info["regret"] = regrets.item()
        if costs is not None:
            info |= costs_info(costs[0])
        reward = rewards.item() if rewards.ndim == 1 else rewards[0]
        return observations[0], reward, ended > 0, False, info

    def action_masks(self) -> NDArray[np.bool_]:
        """The groups that have a user; all of them when nobody is present."""
        return self.copies.action_masks()[0]

    def with_wrappers(self, function: Callable[["FlowSchedEnv", list[Any]], Any]) -> Any:
        """`function(self, wrappers)`, with the wrappers that the caller has around this.

        It is how `compare` reaches those of a worker process, whose loop is then the caller.
        """
        return function(self, callers_wrappers(self, sys._getframe(1).f_locals.values()))

    def render(self) -> Any:
        frames = self._renderer.render()
        return frames and frames[0]

    def close(self) -> None:
        self._renderer.close()


def _is_config(given: Any) -> bool:
    """Whether a dict holds the environment's arguments, rather than a scenario's fields."""
    if not isinstance(given, Mapping) or (given and given.keys().isdisjoint(_ARGUMENTS)):
        return False
    if "classes" in given:
        return False
    for key in given:
        check_choice("option", key, _ARGUMENTS)
    return True
