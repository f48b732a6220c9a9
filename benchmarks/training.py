"""Time the README's recipe beside Stable-Baselines3's PPO on CartPole, on one core.

Both are whole calls of `learn`, after a warm-up. Each round times both, and the ratio is taken
within a round.
"""

import argparse
import statistics
import time

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from gym_flowsched.agents.model_free import PPO_SETTINGS, CentredReward, UserScoringPolicy
from gym_flowsched.envs.sb3 import FlowSchedVecEnv


def steps_a_second(model: PPO, steps: int) -> float:
    start = time.perf_counter()
    model.learn(steps)
    return steps / (time.perf_counter() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    torch.set_num_threads(1)
    env = CentredReward(FlowSchedVecEnv(256, "switching", threads=1))
    ours = PPO(UserScoringPolicy, env, seed=0, **PPO_SETTINGS)
    usual = {"n_steps": 64, "batch_size": 512, "n_epochs": 1, "device": "cpu"}
    cartpole = PPO("MlpPolicy", make_vec_env("CartPole-v1", 64), seed=0, **usual)
    runs = [(ours, 2**19), (cartpole, 2**16)]
    _, *rounds = (
        [steps_a_second(*run) for run in runs] for _ in range(1 + parser.parse_args().rounds)
    )
    for name, speeds in zip(("switching", "CartPole"), zip(*rounds, strict=True), strict=True):
        print(f"PPO on {name}: {statistics.median(speeds):,.0f} steps a second")
    ratios = [one / other for one, other in rounds]
    print(f"Ratio: {statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})")


if __name__ == "__main__":
    main()
