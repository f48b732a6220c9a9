"""FSRL's PPO-Lagrangian under a limit on delay, judged against the optimum under that limit.

make example-fsrl
"""

import sys

import gymnasium as gym
import numpy as np
import torch
from fsrl.agent import PPOLagAgent
from tianshou.env import DummyVectorEnv

import gym_flowsched
from gym_flowsched.comparing import Comparison
from gym_flowsched.envs import FunctionPolicy

COPIES, EPISODE = 16, 250


class KeepQueues(gym.Wrapper):
    """Start each episode where the last one ended, as empty queues would hide long-run delays."""

    counts = None

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple:
        if self.counts is not None:
            options = {"counts": self.counts}
        return self.env.reset(seed=seed, options=options)

    def step(self, action: np.ndarray) -> tuple:
        result = self.env.step(action)
        self.counts = result[0].astype(int)
        return result


def make_env() -> gym.Env:
    # FSRL's agents need a Box action.
    views = {"observation": "counts", "action": "group_scores"}
    return gym.make(
        "FlowSched-DelayLimit-v0", reward="advantage", max_episode_steps=EPISODE, **views
    )


def main(steps: int = 120_000, seed: int = 0) -> Comparison:
    env, copies = make_env(), DummyVectorEnv([lambda: KeepQueues(make_env())] * COPIES)
    copies.seed(seed * COPIES)
    agent = PPOLagAgent(
        env,
        # The limit is on the mean of info["cost"], at 1. FSRL limits its sum over an episode.
        cost_limit=EPISODE,
        lagrangian_pid=(1 / EPISODE, 0.5 / EPISODE, 0),
        # The advantage already holds an action's long-run effect, so a short horizon will do.
        gamma=0.9,
        lr=3e-3,
        hidden_sizes=(64, 64),
        # Scores may have any size, and clipping them would make ties.
        unbounded=True,
        action_scaling=False,
        action_bound_method="",
        last_layer_scale=True,
        thread=1,
        seed=seed,
    )
    quiet = {"save_ckpt": False, "verbose": False, "show_progress": False}
    agent.learn(copies, epoch=1, step_per_epoch=steps, episode_per_collect=COPIES, **quiet)

    @torch.no_grad()
    def mean_scores(seen: np.ndarray) -> torch.Tensor:
        (mean, _spread), _state = agent.policy.actor(seen)
        return mean

    policy = FunctionPolicy(mean_scores, batched=True)
    comparison = gym_flowsched.compare(env, {"fsrl": policy, "pi-star": "pi-star"})
    print(comparison)
    return comparison


if __name__ == "__main__":
    main(seed=int(sys.argv[1]) if sys.argv[1:] else 0)
