"""`compare`, its result and table, and how anything becomes a policy."""

from gym_flowsched.comparing.policies import (
    NoExactCostError,
    exact_decider,
    exact_evaluation,
    names_folder,
    policy_label,
    resolve_policies,
    resolve_policy,
)
from gym_flowsched.comparing.report import comparison_text
from gym_flowsched.comparing.result import Comparison, PolicyResult, Reference
from gym_flowsched.comparing.running import METHODS, QUICK_STATES, best_reference, compare

__all__ = [
    "METHODS",
    "QUICK_STATES",
    "Comparison",
    "NoExactCostError",
    "PolicyResult",
    "Reference",
    "best_reference",
    "compare",
    "comparison_text",
    "exact_decider",
    "exact_evaluation",
    "names_folder",
    "policy_label",
    "resolve_policies",
    "resolve_policy",
]
