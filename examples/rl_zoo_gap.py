"""The exact gap of the last PPO model that RL Zoo trained on an id.

python examples/rl_zoo_gap.py runs/rl-zoo FlowSched-Scenario1-v0
"""

import sys

import gymnasium as gym
from rl_zoo3.utils import get_model_path
from stable_baselines3 import PPO

import gym_flowsched
from gym_flowsched.comparing import comparison_text


def main(log_folder, env_id):
    _, model_path, _ = get_model_path(0, log_folder, "ppo", env_id)
    # Loading unpickles, so load only models that you trust.
    policies = {"rl-zoo": PPO.load(model_path), "pi-star": "pi-star", "random": "random"}
    print(comparison_text(gym_flowsched.compare(gym.spec(env_id).kwargs["scenario"], policies)))


if __name__ == "__main__":
    main(*sys.argv[1:])
