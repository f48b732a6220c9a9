"""The environments, their observations and actions, and what a policy is.

The Stable-Baselines3 `VecEnv` is in `gym_flowsched.envs.sb3`, since importing it loads torch.
"""

from gym_flowsched._old_paths import old_names
from gym_flowsched.envs.lagrangian import LagrangianReward, Multipliers, VectorLagrangianReward
from gym_flowsched.envs.logs import RecordRegret, RecordVectorRegret
from gym_flowsched.envs.policies import FunctionPolicy, Policy
from gym_flowsched.envs.single import FlowSchedEnv
from gym_flowsched.envs.vector import FlowSchedVectorEnv
from gym_flowsched.envs.views import Views, counts_of
from gym_flowsched.envs.wrappers import RandomScenario

__getattr__ = old_names(__name__)

__all__ = [
    "FlowSchedEnv",
    "FlowSchedVectorEnv",
    "FunctionPolicy",
    "LagrangianReward",
    "Multipliers",
    "Policy",
    "RandomScenario",
    "RecordRegret",
    "RecordVectorRegret",
    "VectorLagrangianReward",
    "Views",
    "counts_of",
    "simulate",
]
