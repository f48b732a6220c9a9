"""`compare` and `simulate`, their results and table, and the policies that names stand for."""

from gym_flowsched.comparing.aliases import Policies, PolicyLike
from gym_flowsched.comparing.exact_costs import exact_decider, exact_evaluation
from gym_flowsched.comparing.policy_lookup import (
    bind_policies,
    bind_policy,
    names_folder,
    policy_label,
    resolve_policy,
)
from gym_flowsched.comparing.records import Mixture, PolicyResult, Reference
from gym_flowsched.comparing.reference import best_reference
from gym_flowsched.comparing.report import comparison_text
from gym_flowsched.comparing.result import Comparison
from gym_flowsched.comparing.running import METHODS, QUICK_STATES, compare
from gym_flowsched.comparing.scenario_or_env import Setting, load_setting
from gym_flowsched.comparing.simulating import simulate
from gym_flowsched.envs.aliases import ScenarioOrEnv
from gym_flowsched.policies import NoExactCostError

__all__ = [
    "METHODS",
    "QUICK_STATES",
    "Comparison",
    "Mixture",
    "NoExactCostError",
    "Policies",
    "PolicyLike",
    "PolicyResult",
    "Reference",
    "ScenarioOrEnv",
    "Setting",
    "best_reference",
    "bind_policies",
    "bind_policy",
    "compare",
    "comparison_text",
    "exact_decider",
    "exact_evaluation",
    "load_setting",
    "names_folder",
    "policy_label",
    "resolve_policy",
    "simulate",
]
