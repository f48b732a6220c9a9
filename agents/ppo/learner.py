"""The `ppo` algorithm's settings, schedules and restarts."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator
from stable_baselines3.common.vec_env import VecEnv

from gym_flowsched.agents.learner import Tensors
from gym_flowsched.agents.ppo.algorithm import PickingPPO
from gym_flowsched.agents.ppo.cloning import clone_rule
from gym_flowsched.agents.ppo.encoding import build_encoding
from gym_flowsched.agents.ppo.policy import PickingPolicy
from gym_flowsched.agents.sb3_learner import BatchSize, ClippedSettings, Layers, SB3Learner
from gym_flowsched.agents.scales import cost_scale, service_slots
from gym_flowsched.agents.storage import with_prefix
from gym_flowsched.envs import Views
from gym_flowsched.scenario import Scenario
from gym_flowsched.scenario.fields import Count, NonNegative, Positive, Probability

_ROLLOUTS = 128
_ROLLOUT_SLOTS = 32_768
_ROLLOUT_PLACES = 8_000_000
_CLONE_WARMUP = 0.1
"""The share of a run in which only the critic learns, so that it does not undo a cloned start."""

_Features = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]


class PPOSettings(ClippedSettings):
    learning_rate: Positive = 6e-3
    batch_size: BatchSize = 1024
    init: str | None = None
    """A rule to clone before learning."""
    features: _Features
    actor_lambda: Probability = 0.0
    """λ of the advantages."""
    control_variate: bool = True
    exploration: NonNegative = 0.01
    """The weight of the penalty on the variance of a slot's scores. It falls to zero."""
    restart_slots: Positive
    """The mean slots between a copy's restarts at a random state."""
    choices: BatchSize
    """Slots of a rollout that go to PPO's update."""
    critic_updates: Count = 32
    actor_layers: Layers = (32, 32)
    critic_layers: Layers = (64, 64)

    @classmethod
    def defaults(cls, scenario: Scenario) -> dict[str, Any]:
        slots = service_slots(scenario)
        rollout_steps = 256 if slots < 256 else 1024
        rollout_slots = min(_ROLLOUT_SLOTS, _ROLLOUT_PLACES // scenario.places)
        envs = max(1, rollout_slots // rollout_steps)
        return {
            "steps": _ROLLOUTS * envs * rollout_steps,
            "envs": envs,
            "rollout_steps": rollout_steps,
            "choices": envs * rollout_steps // 8,
            "gamma": 1 - 1 / (250 * slots),
            "gae_lambda": 1 - 1 / (12 * slots),
            "restart_slots": 50 * slots,
            "features": _helpful_features(scenario),
        }


def _helpful_features(scenario: Scenario) -> list[str]:
    """What the default observation lacks of a Markov state, as far as it can be seen."""
    features = ["belief"] if scenario.sensing.hides_channels else []
    if any(each.size.kind != "geometric" for each in scenario.classes):
        features.append("attained" if scenario.sensing.kind in ("present", "served") else "age")
    return features


class PPOLearner(SB3Learner[PPOSettings]):
    settings_type = PPOSettings

    def __init__(self, scenario: Scenario, settings: PPOSettings, seed: int) -> None:
        super().__init__(scenario, settings, seed)
        if settings.init is not None:
            with self._own_randomness():
                self._restart(1.0)
                clone_rule(self.model.policy, settings.init, self.env, self.model._last_obs)
            self.model._last_obs = None

    @classmethod
    def views(cls, scenario: Scenario, settings: PPOSettings) -> Views:
        return Views(features=settings.features)

    @classmethod
    def build(cls, env: VecEnv, scenario: Scenario, settings: PPOSettings) -> PickingPPO:
        layers = {"pi": list(settings.actor_layers), "vf": list(settings.critic_layers)}
        return PickingPPO(
            PickingPolicy,
            env,
            **settings.arguments(),
            ent_coef=settings.exploration,
            vf_coef=1.0,
            max_grad_norm=10.0,
            policy_kwargs={
                "encoding": build_encoding(scenario, cls.views(scenario, settings)),
                "net_arch": layers,
            },
            reward_scale=2 * cost_scale(scenario) * service_slots(scenario),
            centred=not scenario.is_batch,
            actor_lambda=settings.actor_lambda,
            choices=settings.choices,
            critic_updates=settings.critic_updates,
            control_variate=settings.control_variate,
        )

    def prepare(self, remaining: float) -> None:
        super().prepare(remaining)
        model, settings = self.model, self.settings
        model.ent_coef = settings.exploration * remaining**2
        model.actor_learns = settings.init is None or remaining <= 1 - _CLONE_WARMUP
        if model._last_obs is None:
            self._restart(1.0)
        elif not self.scenario.is_batch:
            self._restart(settings.rollout_steps / settings.restart_slots)

    def _restart(self, chance: float) -> None:
        """Move copies to random states, so that the critic knows those that the policy avoids."""
        if self.model._last_obs is None:
            self.model._last_obs = self.env.reset()
        if not self.scenario.is_batch:
            rng = np.random.default_rng([self.seed, self.steps_done])
            options = {
                "counts": _random_counts(self.scenario, self.env.num_envs, rng),
                "reset_mask": rng.random(self.env.num_envs) < chance,
            }
            self.model._last_obs, _ = self.env.vector_env.reset(options=options)

    def state(self) -> Tensors:
        sums = {name: each.copy() for name, each in self.model.event_rates.sums.items()}
        return super().state() | with_prefix("rates/", sums)

    def restore(self, state: Tensors) -> None:
        super().restore(state)
        sums = self.model.event_rates.sums
        for name in sums:
            sums[name] = state[f"rates/{name}"].reshape(sums[name].shape).copy()


def _random_counts(scenario: Scenario, copies: int, rng: np.random.Generator) -> NDArray[np.int64]:
    """Any number of users in each class, equally likely, in conditions that users arrive in."""
    blocks = []
    for each in scenario.classes:
        allowed = np.array(each.arrival) > 0
        shares = allowed / allowed.sum() if allowed.any() else np.eye(each.conditions)[0]
        if scenario.shared_channels:
            shares = rng.multinomial(1, shares, copies)
        users = rng.integers(each.capacity * allowed.any() + 1, size=copies)
        blocks.append(rng.multinomial(users, shares))
    return np.hstack(blocks)
