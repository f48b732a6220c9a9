"""TorchRL's PPO on the vector environment, with its exact gap to the optimum.

make example-torchrl
"""

import gymnasium as gym
import torch
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import gym_flowsched

SCENARIO = "switching"
COPIES, ROLLOUT, MINIBATCH = 256, 32, 1024


def main(steps=300_000, seed=0):
    torch.manual_seed(seed)
    # TorchRL refuses Gymnasium's default, which resets on the next step.
    envs = gym.make_vec(
        "FlowSched-v0",
        COPIES,
        scenario=SCENARIO,
        observation="counts",
        action="group",
        reward="advantage",
        autoreset_mode="SameStep",
    )
    env = GymWrapper(envs, categorical_action_encoding=True)
    env.set_seed(seed)

    groups = int(envs.single_action_space.n)
    network = MLP(groups, groups, num_cells=[64])
    actor = ProbabilisticActor(
        TensorDictModule(network, ["observation"], ["logits"]),
        in_keys=["logits"],
        distribution_class=torch.distributions.Categorical,
        return_log_prob=True,
    )
    critic = ValueOperator(MLP(groups, 1, num_cells=[64]))
    # The reward already holds an action's long-run effect, so a short horizon will do.
    advantage = GAE(gamma=0.9, lmbda=0.5, value_network=critic, average_gae=True)
    objective = ClipPPOLoss(actor, critic, entropy_bonus=False)
    optimiser = torch.optim.Adam(objective.parameters(), lr=3e-3)

    frames = COPIES * ROLLOUT
    collector = Collector(
        env,
        actor,
        frames_per_batch=frames,
        total_frames=steps // frames * frames,
        auto_register_policy_transforms=False,
    )
    for batch in collector:
        with torch.no_grad():
            slots = advantage(batch).reshape(-1)
        for _ in range(3):
            for chosen in torch.randperm(frames).split(MINIBATCH):
                losses = objective(slots[chosen])
                optimiser.zero_grad()
                (losses["loss_objective"] + losses["loss_critic"]).backward()
                optimiser.step()
    collector.shutdown()

    print(gym_flowsched.compare(envs, {"torchrl": network, "pi-star": "pi-star"}))


if __name__ == "__main__":
    main()
