"""Your own Stable-Baselines3 agent on the native VecEnv, with its exact gap to the optimum.

python examples/sb3_agent.py
"""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import gym_flowsched
from gym_flowsched.comparing import comparison_text
from gym_flowsched.envs.sb3 import FlowSchedVecEnv

SCENARIO = "scenario1"


def main(steps=500_000, seed=0):
    envs = FlowSchedVecEnv(128, SCENARIO, observation="counts", action="group")
    # Only rewards are scaled, so the model can be judged without this wrapper.
    envs = VecNormalize(envs, norm_obs=False, gamma=0.99)
    model = PPO(
        "MlpPolicy", envs, n_steps=128, batch_size=1024, n_epochs=3, learning_rate=1e-3, seed=seed
    )
    model.learn(steps)

    comparison = gym_flowsched.compare(
        SCENARIO, {"ppo": model, "pi-star": "pi-star", "random": "random"}
    )
    print(comparison_text(comparison))
    return comparison


if __name__ == "__main__":
    main()
