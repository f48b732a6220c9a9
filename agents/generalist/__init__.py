"""Training the generalist. The policy itself is in `baselines.generalist`, and needs no torch."""

from gym_flowsched.agents.generalist.pretraining import pretrain
from gym_flowsched.agents.generalist.scenarios import wide_scenarios

__all__ = ["pretrain", "wide_scenarios"]
