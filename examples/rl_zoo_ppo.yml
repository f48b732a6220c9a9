# PPO from the cost alone, for RL Baselines3 Zoo; `make example-rl-zoo` has the commands.
# These are PPO_SETTINGS. For another scenario, change the id.
FlowSched-Switching-v0:
  policy: gym_flowsched.agents.model_free.UserScoringPolicy
  vec_env_wrapper: gym_flowsched.agents.model_free.CentredReward
  # Keep this a multiple of n_envs * n_steps, or the last learning rate is negative.
  n_timesteps: 1048576
  n_envs: 256
  n_steps: 16
  batch_size: 2048
  n_epochs: 1
  learning_rate: lin_0.008
  gamma: 0.6
  gae_lambda: 0.5
  clip_range: 0.2
  ent_coef: 0.09
  # Either would shrink the credit for a long job's rare completion.
  normalize_advantage: false
  max_grad_norm: 1000
