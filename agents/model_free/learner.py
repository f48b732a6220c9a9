"""model-free-ppo: Stable-Baselines3's unchanged PPO (Schulman and others, 2017) with our parts."""

from collections.abc import Sequence
from typing import Any

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

from gym_flowsched.agents.learner import AtLeastOne, Tensors
from gym_flowsched.agents.model_free.lagrangian import VecLagrangianReward
from gym_flowsched.agents.model_free.policy import UserScoringPolicy
from gym_flowsched.agents.model_free.reward import CentredReward
from gym_flowsched.agents.sb3_learner import BatchSize, ClippedSettings, Features, SB3Learner
from gym_flowsched.agents.storage import restore_arrays, with_prefix
from gym_flowsched.envs import Views
from gym_flowsched.scenario import Scenario
from gym_flowsched.scenario.fields import NonNegative, Positive, Probability

_STEPS_UNDER_LIMITS = 2**22


class ModelFreeSettings(ClippedSettings):
    steps: AtLeastOne = 2**20
    envs: AtLeastOne = 256
    rollout_steps: BatchSize = 16
    batch_size: BatchSize = 2048
    learning_rate: Positive = 8e-3
    gamma: Probability = 0.6
    gae_lambda: Probability = 0.5
    exploration: NonNegative = 0.09
    """PPO's `ent_coef`. The policy lets its penalty fade with the learning rate."""
    features: Features = ()
    mixed: bool = False

    @classmethod
    def defaults(cls, scenario: Scenario) -> dict[str, Any]:
        defaults: dict[str, Any] = {"steps": _STEPS_UNDER_LIMITS} if scenario.limits else {}
        if any(limit.kind == "late" for limit in scenario.limits):
            defaults["features"] = ["age"]
        # A base station that hears from a user only when it serves it knows how old its news is.
        if scenario.sensing.kind == "served":
            defaults["features"] = ["age", "idle"]
        return defaults

    def arguments(self) -> dict[str, Any]:
        # A rare completion sets its batch's spread and norm, so either would shrink its credit.
        unbiased = {"normalize_advantage": False, "max_grad_norm": 1000.0}
        return super().arguments() | unbiased | {"ent_coef": self.exploration}


def _falling_rate(remaining: float) -> float:
    """`remaining` is below 0 once a rollout overshoots, and 0 in each of many short calls."""
    return _DEFAULTS.learning_rate * max(remaining, _LOWEST_SHARE)


_LOWEST_SHARE = 0.02
_DEFAULTS = ModelFreeSettings()
PPO_SETTINGS = _DEFAULTS.arguments() | {"learning_rate": _falling_rate}
"""The same settings as arguments of `PPO`, for 256 copies."""


def build_ppo(env: VecEnv, places: Sequence[int], servers: int, settings: ModelFreeSettings) -> PPO:
    """The whole learner. It is told nothing of the system but `places` and `servers`."""
    return PPO(
        UserScoringPolicy,
        CentredReward(env, places),
        policy_kwargs={"places": list(places), "servers": servers},
        **settings.arguments(),
    )


class ModelFreeLearner(SB3Learner[ModelFreeSettings]):
    settings_type = ModelFreeSettings
    access = "model-free"
    chooses_checkpoint = False
    keeps_limits = True
    revision = 2

    @classmethod
    def views(cls, scenario: Scenario, settings: ModelFreeSettings) -> Views:
        return Views(features=settings.features)

    @classmethod
    def build(cls, env: VecEnv, scenario: Scenario, settings: ModelFreeSettings) -> PPO:
        env = VecLagrangianReward(env) if scenario.limits else env
        return build_ppo(env, scenario.per_class("capacity").tolist(), scenario.servers, settings)

    def state(self) -> Tensors:
        sums = {name: each.copy() for name, each in self.model.env.sums.items()}
        return super().state() | with_prefix("reward/", sums)

    def restore(self, state: Tensors) -> None:
        super().restore(state)
        # Version 0.3 had other basis functions, so its v is learned again.
        if "reward/squares" in state:
            restore_arrays(with_prefix("reward/", self.model.env.sums), state)
