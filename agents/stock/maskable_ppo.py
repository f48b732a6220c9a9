"""sb3-contrib's MaskablePPO as it comes, choosing among the occupied groups."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sb3_contrib import MaskablePPO

from gym_flowsched.agents.learner import AtLeastOne
from gym_flowsched.agents.sb3_learner import BatchSize, NetworkAgent
from gym_flowsched.agents.scales import service_slots
from gym_flowsched.agents.stock.learner import ScaledRewards, StockLearner, StockSettings
from gym_flowsched.envs.sb3 import FlowSchedVecEnv
from gym_flowsched.scenario import Scenario
from gym_flowsched.scenario.fields import NonNegative, Positive, Probability


class MaskablePPOSettings(StockSettings):
    steps: AtLeastOne = 2**22
    envs: AtLeastOne = 512
    rollout_steps: BatchSize = 256
    learning_rate: Positive = 2e-3
    batch_size: BatchSize = 4096
    gae_lambda: Probability
    epochs: AtLeastOne = 1
    clip_range: Positive = 0.2
    entropy: NonNegative = 0.001

    @classmethod
    def defaults(cls, scenario: Scenario) -> dict[str, Any]:
        slots = service_slots(scenario)
        return {"gamma": 1 - 1 / (50 * slots), "gae_lambda": 1 - 1 / (2 * slots)}


class _MaskingAgent(NetworkAgent):
    def _act(self, observation: NDArray[np.float32], deterministic: bool) -> NDArray[Any]:
        occupied = observation > 0
        masks = occupied | ~occupied.any(axis=-1, keepdims=True)
        network: Any = self.network
        return network.predict(observation, deterministic=deterministic, action_masks=masks)[0]


class MaskablePPOLearner(StockLearner[MaskablePPOSettings]):
    settings_type = MaskablePPOSettings
    agent_type = _MaskingAgent

    @classmethod
    def build(cls, env: FlowSchedVecEnv, settings: MaskablePPOSettings) -> MaskablePPO:
        return MaskablePPO(
            "MlpPolicy",
            ScaledRewards(env),
            learning_rate=settings.learning_rate,
            n_steps=settings.rollout_steps,
            batch_size=settings.batch_size,
            n_epochs=settings.epochs,
            gamma=settings.gamma,
            gae_lambda=settings.gae_lambda,
            clip_range=settings.clip_range,
            ent_coef=settings.entropy,
            policy_kwargs={"net_arch": list(settings.layers)},
            device="cpu",
        )
