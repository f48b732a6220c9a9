# DQN from the cost alone, for RL Baselines3 Zoo; `make example-rl-zoo ALGO=dqn` has the commands.
# For another scenario with one server, change the id.
FlowSched-Switching-v0:
  policy: MlpPolicy
  policy_kwargs: >-
    dict(features_extractor_class=get_class_by_name("gym_flowsched.agents.model_free.QueueExtractor"))
  env_kwargs:
    action: group
  vec_env_wrapper:
    - gym_flowsched.agents.model_free.CentredReward:
        scale: 0.01
  n_timesteps: 1048576
  n_envs: 64
  buffer_size: 1000000
  learning_starts: 20000
  batch_size: 1024
  train_freq: 4
  learning_rate: lin_0.003
  gradient_steps: 2
  # The centred reward already holds the long-run effect of an action.
  gamma: 0.0
  target_update_interval: 10000
  exploration_fraction: 0.05
  exploration_final_eps: 0.15
