"""The exact optimum, the exact cost of any memoryless policy, and a lower bound beyond them."""

from gym_flowsched.exact.bounds.best import Bound, lower_bound, quick_bound
from gym_flowsched.exact.choices import GroupScores, PlaceScores, Served
from gym_flowsched.exact.constrained import ImpossibleLimitsError
from gym_flowsched.exact.convex_coverage import convex_coverage
from gym_flowsched.exact.evaluation import Evaluation, evaluate
from gym_flowsched.exact.export import Mdp, export_mdp
from gym_flowsched.exact.one_user import may_never_empty
from gym_flowsched.exact.optimum import Solution, solve
from gym_flowsched.exact.size import MAX_STATES, refusal
from gym_flowsched.exact.values import HasValues, ValueFunction

__all__ = [
    "MAX_STATES",
    "Bound",
    "Evaluation",
    "GroupScores",
    "HasValues",
    "ImpossibleLimitsError",
    "Mdp",
    "PlaceScores",
    "Served",
    "Solution",
    "ValueFunction",
    "convex_coverage",
    "evaluate",
    "export_mdp",
    "lower_bound",
    "may_never_empty",
    "quick_bound",
    "refusal",
    "solve",
]
