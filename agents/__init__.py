"""Learners, and the folders that hold what they learned. Importing this does not load torch."""

from gym_flowsched.agents.learner import Learner, Settings
from gym_flowsched.agents.loading import load_agent, load_pretrained, load_sb3_model
from gym_flowsched.agents.registry import algorithm_names, register_learner

__all__ = [
    "Learner",
    "Settings",
    "algorithm_names",
    "load_agent",
    "load_pretrained",
    "load_sb3_model",
    "register_learner",
]
