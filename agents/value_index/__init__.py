"""The learner that fits a value function and serves the users who lower it most."""

from gym_flowsched.agents.value_index.learner import ValueIndexLearner, ValueIndexSettings

__all__ = ["ValueIndexLearner", "ValueIndexSettings"]
