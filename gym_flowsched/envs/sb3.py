"""The native Stable-Baselines3 vector environment. Importing this module loads torch."""

import secrets
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from gym_flowsched.envs.logs import RegretCurve, regret_in
from gym_flowsched.envs.vector import FlowSchedVectorEnv
from gym_flowsched.envs.views import Views
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario, ScenarioLike

_FIXED = (
    *("scenario", "views", "observation", "action", "reward", "features", "regret", "threads"),
    *("max_episode_steps", "autoreset_mode", "num_envs", "observation_space", "action_space"),
)


class FlowSchedVecEnv(VecEnv):
    """A `FlowSchedVectorEnv`, whose options it takes, behind Stable-Baselines3's interface.

    There are no sub-environments, so attributes and methods are those of the whole batch, which is
    `vector_env`.

    Args:
        num_envs: The number of copies.
        scenario: A built-in name, a file, a dict, a `Scenario`, an environment's id or `"mixed"`.
        **options: `observation`, `action`, `reward`, `features`, `regret`, `render_mode`,
            `max_episode_steps` and `threads`, as for `FlowSchedVectorEnv`.

    Example:
        ```python
        env = FlowSchedVecEnv(16, "switching", observation="counts", action="group")
        model = PPO("MlpPolicy", env).learn(100_000)
        ```
    """

    def __init__(
        self, num_envs: int = 1, scenario: ScenarioLike = "scenario1", **options: Any
    ) -> None:
        if options.get("reward") == "by-class":
            raise FlowSchedError(
                'Stable-Baselines3 takes no vector reward; leave out reward="by-class", or weigh '
                "the classes by their holding_cost."
            )
        batch = FlowSchedVectorEnv(num_envs, scenario, autoreset_mode="SameStep", **options)
        self.vector_env = batch
        self._next_seed: int | None = None
        self._actions: Any = None
        super().__init__(batch.num_envs, batch.single_observation_space, batch.single_action_space)

    @property
    def scenario(self) -> Scenario:
        return self.vector_env.scenario

    @property
    def views(self) -> Views:
        return self.vector_env.views

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Seed the next reset. Copies do not get seed + i, which neighbouring seeds would share."""
        self._next_seed = secrets.randbits(32) if seed is None else seed
        return [self._next_seed] * self.num_envs

    def reset(self) -> NDArray[np.float32]:
        initial = self.scenario.per_group("initial")
        counts = [options.get("counts", initial) for options in self._options]
        given = {key: value for options in self._options for key, value in options.items()}
        observations, info = self.vector_env.reset(
            seed=self._next_seed, options=given | {"counts": counts}
        )
        self._next_seed = None
        self._reset_options()
        self.reset_infos = _by_copy(info)
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.vector_env.step(self._actions)
        infos = _by_copy(info)
        if "final_obs" in info:
            final_infos = _by_copy(info["final_info"])
            for copy in np.flatnonzero(info["_final_obs"]):
                infos[copy] = final_infos[copy] | {
                    "terminal_observation": info["final_obs"][copy],
                    "TimeLimit.truncated": bool(truncated[copy] and not terminated[copy]),
                }
        return observations, rewards.astype(np.float32), terminated | truncated, infos

    def action_masks(self) -> NDArray[np.bool_]:
        return self.vector_env.action_masks()

    def get_images(self) -> Sequence[NDArray[Any] | None]:
        return self.vector_env.render()

    def close(self) -> None:
        self.vector_env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        owner = {"observation_space": self, "action_space": self}.get(attr_name, self.vector_env)
        return [getattr(owner, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise FlowSchedError("the copies share their attributes; set one for all of them.")
        if attr_name in _FIXED:
            raise FlowSchedError(
                f"{attr_name} is fixed when the environment is made; make a new one."
            )
        setattr(self.vector_env, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise AttributeError(f"{method_name!r} cannot be called on single copies of a batch.")
        results = getattr(self.vector_env, method_name)(*args, **kwargs)
        return [None if results is None else results[copy] for copy in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _by_copy(info: dict[str, Any]) -> list[dict[str, Any]]:
    pairs = zip(info["completed"].tolist(), info["blocked"].tolist(), strict=True)
    infos = [{"completed": completed, "blocked": blocked} for completed, blocked in pairs]
    for key in ("regret", "costs", "cost"):
        if key in info:
            values = info[key] if key == "costs" else info[key].tolist()
            for each, value in zip(infos, values, strict=True):
                each[key] = value
    return infos


class RegretLogger(BaseCallback):
    """Logs `rollout/regret`, the mean regret per slot, without waiting for an episode to end.

    The regret is that of the actions taken while learning, exploration included. It goes to every
    output of the model's logger, such as TensorBoard, and stays in `steps` and `regrets`.

    Args:
        window: The slots, over all copies, to a point of the curve.

    Example:
        ```python
        env = FlowSchedVecEnv(16, "switching", regret=True)
        PPO("MlpPolicy", env, tensorboard_log="logs").learn(100_000, callback=RegretLogger())
        ```
    """

    def __init__(self, window: int = 8192) -> None:
        super().__init__()
        self._window, self._curve = window, RegretCurve(window)
        self.steps: list[int] = []
        self.regrets: list[float] = []

    def _on_training_start(self) -> None:
        self._curve = RegretCurve(-(-self._window // self.training_env.num_envs))

    def _on_step(self) -> bool:
        infos = self.locals["infos"]
        if self._curve.add(sum(map(regret_in, infos)), len(infos)):
            self.steps.append(self.num_timesteps)
            self.regrets.append(self._curve.points[-1])
            self.logger.record("rollout/regret", self.regrets[-1])
            self.logger.dump(self.num_timesteps)
        return True
