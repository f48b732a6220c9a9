"""Stable-Baselines3's PPO, with a policy and advantages made for picking users."""

from gym_flowsched.agents.ppo.learner import PPOLearner

__all__ = ["PPOLearner"]
