"""The exact optimum and the exact cost of any memoryless policy."""

from gym_flowsched.exact.choices import GroupScores, PlaceScores, Served
from gym_flowsched.exact.evaluation import Evaluation, evaluate
from gym_flowsched.exact.optimum import Solution, solve
from gym_flowsched.exact.size import MAX_STATES, refusal

__all__ = [
    "MAX_STATES",
    "Evaluation",
    "GroupScores",
    "PlaceScores",
    "Served",
    "Solution",
    "evaluate",
    "refusal",
    "solve",
]
