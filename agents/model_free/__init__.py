"""Model-free PPO's parts: features, policy network and reward centring. This loads torch."""

from gym_flowsched.agents.model_free.inputs import QueueExtractor, QueueInputs
from gym_flowsched.agents.model_free.lagrangian import VecLagrangianReward
from gym_flowsched.agents.model_free.learner import PPO_SETTINGS
from gym_flowsched.agents.model_free.policy import UserScoringPolicy
from gym_flowsched.agents.model_free.reward import CentredReward

__all__ = [
    "PPO_SETTINGS",
    "CentredReward",
    "QueueExtractor",
    "QueueInputs",
    "UserScoringPolicy",
    "VecLagrangianReward",
]
