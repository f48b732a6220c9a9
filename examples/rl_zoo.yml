# PPO for RL Baselines3 Zoo; `make example-rl-zoo` has the command.
# The Zoo takes `default` for any id that has no entry of its own.
default:
  policy: MlpPolicy
  n_timesteps: 200000
  n_envs: 32
  n_steps: 128
  batch_size: 512
  n_epochs: 3
  learning_rate: 0.001
  # Only rewards are scaled, so the saved model can be judged without the Zoo's wrappers.
  normalize: "{'norm_obs': False, 'norm_reward': True}"
  env_kwargs:
    observation: counts
    action: group_scores
