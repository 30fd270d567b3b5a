# An environment for EPyMARL. Copy this file to its folder src/config/envs.
env: "gymma"

env_args:
  # The paper's game is "lora_env:lora_env/ChannelGroupTuple-v0", with a scenario such as "paper".
  key: "lora_env:lora_env/LiveTuple-v0"
  time_limit: 30  # 600 where the devices decide
  pretrained_wrapper: null
  scenario: "team40"
  reward: "team"

reward_scalarisation: "mean"  # so that a return is the sum of an episode's scores
test_greedy: True
test_nepisode: 32
test_interval: 10000
log_interval: 10000
runner_log_interval: 10000
learner_log_interval: 10000
t_max: 75000
