"""A policy's cost by simulation: long runs and episodes, narrow intervals, and how long to run."""

from gym_flowsched.estimating.lengths import estimate_policies
from gym_flowsched.estimating.request import Request

__all__ = ["Request", "estimate_policies"]
