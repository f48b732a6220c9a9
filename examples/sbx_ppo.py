"""The PPO of SBX, which is Stable-Baselines3 in JAX, with its exact gap to the optimum.

make example-sbx
"""

from sbx import PPO
from stable_baselines3.common.vec_env import VecNormalize

import gym_flowsched
from gym_flowsched.envs.sb3 import FlowSchedVecEnv


def main(steps=200_000, seed=0):
    env = FlowSchedVecEnv(64, "switching", observation="counts", action="group", reward="advantage")
    env = VecNormalize(env)
    # The advantage already holds an action's long-run effect, so a short horizon will do.
    model = PPO(
        "MlpPolicy", env, gamma=0.9, n_steps=64, batch_size=1024, learning_rate=3e-3, seed=seed
    )
    model.learn(steps)

    comparison = gym_flowsched.compare(env, {"sbx-ppo": model, "pi-star": "pi-star"})
    print(comparison)
    return comparison


if __name__ == "__main__":
    main()
