"""The environments, their observations and actions, and what a policy is.

The Stable-Baselines3 `VecEnv` is in `gym_flowsched.envs.sb3`, since importing it loads torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gym_flowsched.envs.logs import RecordRegret, RecordVectorRegret
from gym_flowsched.envs.policies import FunctionPolicy, Policy
from gym_flowsched.envs.single import FlowSchedEnv
from gym_flowsched.envs.vector import FlowSchedVectorEnv
from gym_flowsched.envs.views import Views, counts_of
from gym_flowsched.envs.wrappers import RandomScenario

if TYPE_CHECKING:
    from gym_flowsched.comparing import simulate
else:

    def __getattr__(name: str) -> Any:
        # A released path. The function now lies in a layer above this one.
        if name != "simulate":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return importlib.import_module("gym_flowsched.comparing").simulate


__all__ = [
    "FlowSchedEnv",
    "FlowSchedVectorEnv",
    "FunctionPolicy",
    "Policy",
    "RandomScenario",
    "RecordRegret",
    "RecordVectorRegret",
    "Views",
    "counts_of",
    "simulate",
]
