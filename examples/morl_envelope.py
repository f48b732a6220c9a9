"""Envelope Q-learning from morl-baselines, scored exactly against the true Pareto front.

make example-morl
"""

import sys

import mo_gymnasium as mo_gym
import numpy as np
import torch
from morl_baselines.multi_policy.envelope.envelope import Envelope

import gym_flowsched
from gym_flowsched.envs import FunctionPolicy
from gym_flowsched.studies.front import Front

# What the long jobs' and the short jobs' costs count for. One network serves all weights.
WEIGHTS = {"for-long": (0.9, 0.1), "even": (0.5, 0.5), "for-short": (0.1, 0.9)}


def greedy(agent: Envelope, weights: tuple[float, float]) -> FunctionPolicy:
    """`agent.eval` for a whole batch, as an exact cost needs the action in every state."""
    preference = torch.tensor(weights)

    @torch.no_grad()
    def act(seen: np.ndarray) -> torch.Tensor:
        values = agent.q_net(torch.tensor(seen), preference.expand(len(seen), -1))
        return (values @ preference).argmax(dim=1)

    return FunctionPolicy(act, batched=True)


def train(steps: int, seed: int) -> Envelope:
    # Envelope draws new weights for each episode, so episodes are kept short.
    views = {"observation": "counts", "action": "group"}
    env = mo_gym.make("FlowSched-Switching-v0", reward="by-class", max_episode_steps=500, **views)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    torch.manual_seed(seed)
    np.random.seed(seed)  # noqa: NPY002 (the replay buffer draws from this generator)
    agent = Envelope(
        env,
        gamma=0.5,
        learning_rate=1e-3,
        net_arch=[64, 64],
        batch_size=64,
        num_sample_w=2,
        initial_epsilon=0.3,
        final_epsilon=0.3,
        per=False,
        device="cpu",
        log=False,
        seed=seed,
    )
    agent.train(steps)
    return agent


def main(steps: int = 15_000, seed: int = 0) -> Front:
    agent = train(steps, seed)
    policies = {name: greedy(agent, weights) for name, weights in WEIGHTS.items()}
    front = gym_flowsched.pareto_front(agent.env, {**policies, "pi-star": "pi-star"})
    print(front, end="\n\n")

    for name, weights in WEIGHTS.items():
        best = (front.costs @ weights).min()
        for policy in (name, "pi-star"):
            cost = np.dot([each.cost for each in front.policies[policy].by_class], weights)
            print(f"At weights {weights}, {policy} costs {cost / best - 1:.1%} more than the best.")
    return front


if __name__ == "__main__":
    main(seed=int(sys.argv[1]) if sys.argv[1:] else 0)
