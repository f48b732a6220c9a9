"""Prices on a scenario's limits, for a Stable-Baselines3 vector environment."""

import sys
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, unwrap_vec_normalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from gym_flowsched.envs.lagrangian import Multipliers
from gym_flowsched.errors import FlowSchedError


class VecLagrangianReward(VecEnvWrapper):
    """`LagrangianReward` for Stable-Baselines3. Put it inside any wrapper that changes rewards.

    A `CentredReward` directly around it follows a change of price at once, and saves the prices.

    Args:
        venv: A vector environment of a scenario with limits.
        multipliers: Those to go on from. By default, new ones.

    Attributes:
        training: If false, the prices stay as they are and the rewards are the environment's own.
            The same holds during `evaluate_policy`.
        unpriced: The last step's own rewards.
        costs: The last step's `info["costs"]`, by [copy, limit].
    """

    def __init__(self, venv: VecEnv, multipliers: Multipliers | None = None) -> None:
        normaliser = unwrap_vec_normalize(venv)
        if hasattr(venv, "sums") or (normaliser and normaliser.norm_reward):
            raise FlowSchedError(
                "VecLagrangianReward needs the environment's own rewards; put it inside "
                "CentredReward and VecNormalize, as in CentredReward(VecLagrangianReward(env))."
            )
        super().__init__(venv)
        limits = len(venv.get_attr("scenario", 0)[0].limits)
        self.multipliers, self.training = multipliers or Multipliers(limits), True
        self.unpriced, self.costs = np.zeros(self.num_envs), np.zeros((self.num_envs, limits))

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, self.unpriced, dones, infos = self.venv.step_wait()
        if not self.training or is_evaluating():
            return observations, self.unpriced, dones, infos
        self.costs = np.array([info["costs"] for info in infos])
        self.multipliers.update(self.unpriced, self.costs)
        priced = self.multipliers.priced(self.unpriced, self.costs)
        return observations, priced.astype(np.float32), dones, infos


def is_evaluating() -> bool:
    """Stable-Baselines3 tells an environment nothing of why it is stepped, but the callers do."""
    frame: Any = sys._getframe()
    while frame and frame.f_code.co_name != "evaluate_policy":
        frame = frame.f_back
    return frame is not None
