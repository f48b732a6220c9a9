"""TorchRL's PPO on the vector environment, with its exact gap to the optimum.

make example-torchrl
"""

import gymnasium as gym
import torch
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper, RewardScaling
from torchrl.modules import MLP, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import gym_flowsched
from gym_flowsched.comparing import comparison_text
from gym_flowsched.envs import FunctionPolicy

SCENARIO = "scenario1"
COPIES, ROLLOUT, MINIBATCH = 256, 64, 2048


def main(steps=500_000, seed=0):
    torch.manual_seed(seed)
    # TorchRL refuses Gymnasium's default, which resets on the next step.
    envs = gym.make_vec(
        "FlowSched-v0",
        COPIES,
        scenario=SCENARIO,
        observation="counts",
        action="group",
        autoreset_mode="SameStep",
    )
    env = GymWrapper(envs, categorical_action_encoding=True)
    env = env.append_transform(RewardScaling(loc=0.0, scale=0.01))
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
    advantage = GAE(gamma=0.99, lmbda=0.95, value_network=critic, average_gae=True)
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

    @torch.no_grad()
    def torchrl_ppo(observations):
        return network(torch.as_tensor(observations)).argmax(dim=1).numpy()

    agent = FunctionPolicy(torchrl_ppo, envs.views, batched=True)
    print(comparison_text(gym_flowsched.compare(SCENARIO, [agent, "pi-star", "random"])))


if __name__ == "__main__":
    main()
