"""An actor-critic in plain PyTorch on the vector environment, with its exact gap to the optimum.

python examples/pytorch_loop.py
"""

import gymnasium as gym
import torch
from torch import nn

import gym_flowsched
from gym_flowsched.envs import FunctionPolicy

SCENARIO = "switching"
# The advantage already holds an action's long-run effect, so a short horizon will do.
COPIES, ROLLOUT, DISCOUNT = 256, 16, 0.9


def main(steps=500_000, seed=0):
    torch.manual_seed(seed)
    # The task never ends by itself, so without a time limit there are no episodes to handle.
    envs = gym.make_vec(
        "FlowSched-v0",
        COPIES,
        scenario=SCENARIO,
        observation="counts",
        action="group",
        reward="advantage",
        max_episode_steps=-1,
    )
    groups = envs.single_action_space.n
    network = nn.Sequential(nn.Linear(groups, 64), nn.Tanh(), nn.Linear(64, groups + 1))
    optimiser = torch.optim.Adam(network.parameters(), lr=1e-2)

    def logits_and_value(observations):
        counts = torch.as_tensor(observations)
        output = network(counts.log1p())
        return output[:, :-1].masked_fill(counts == 0, -1e9), output[:, -1]

    observations, _ = envs.reset(seed=seed)
    for _ in range(steps // (COPIES * ROLLOUT)):
        rollout = []
        for _ in range(ROLLOUT):
            logits, value = logits_and_value(observations)
            choice = torch.distributions.Categorical(logits=logits)
            actions = choice.sample()
            observations, rewards, *_ = envs.step(actions.numpy())
            rollout.append((choice.log_prob(actions), value, torch.as_tensor(rewards).float()))

        loss, future = 0, logits_and_value(observations)[1].detach()
        for log_probability, value, reward in reversed(rollout):
            future = reward + DISCOUNT * future
            advantage = future - value
            loss += (0.1 * advantage**2 - advantage.detach() * log_probability).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()

    def actor_critic(observations):
        return logits_and_value(observations)[0].argmax(dim=1)

    agent = FunctionPolicy(actor_critic, batched=True)
    comparison = gym_flowsched.compare(envs, [agent, "pi-star"])
    print(comparison)
    return comparison


if __name__ == "__main__":
    main()
