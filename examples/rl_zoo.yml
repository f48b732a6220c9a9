# PPO for RL Baselines3 Zoo; `make example-rl-zoo` has the commands.
# The Zoo takes `default` for any id that has no entry of its own.
default:
  policy: MlpPolicy
  n_timesteps: 150000
  n_envs: 32
  n_steps: 128
  batch_size: 1024
  learning_rate: 0.003
  # The advantage already holds an action's long-run effect, so a short horizon will do.
  gamma: 0.9
  normalize: true
  env_kwargs:
    observation: counts
    action: group
    reward: advantage
