"""RLlib's PPO, with its exact gap to the optimum.

make example-rllib
"""

import ray
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core import Columns
from torch import as_tensor

import gym_flowsched
from gym_flowsched.envs import FlowSchedEnv, FunctionPolicy, Views

# RLlib calls the environment's class with this one dict.
OPTIONS = {
    "scenario": "switching",
    "observation": "counts",
    "action": "group",
    "reward": "advantage",
}
BATCH = 4096


def main(steps=80_000, seed=0):
    ray.init(address="local", num_cpus=1, include_dashboard=False)
    config = (
        PPOConfig()
        .environment(FlowSchedEnv, env_config=OPTIONS)
        .env_runners(num_env_runners=0, num_envs_per_env_runner=32)
        .rl_module(model_config={"fcnet_hiddens": [64, 64]})
        # The advantage already holds an action's long-run effect, so a short horizon will do.
        .training(gamma=0.9, lambda_=0.5, lr=3e-3, train_batch_size_per_learner=BATCH)
        .training(minibatch_size=1024, num_epochs=6, use_kl_loss=False)
        .debugging(seed=seed)
    )
    algorithm = config.build_algo()
    for _ in range(steps // BATCH):
        algorithm.train()
    module = algorithm.get_module()

    def rllib_ppo(observations):
        outputs = module.forward_inference({Columns.OBS: as_tensor(observations)})
        return outputs[Columns.ACTION_DIST_INPUTS].argmax(dim=1)

    agent = FunctionPolicy(rllib_ppo, Views("counts", "group"), batched=True)
    print(gym_flowsched.compare("switching", [agent, "pi-star"]))
    algorithm.stop()
    ray.shutdown()


if __name__ == "__main__":
    main()
