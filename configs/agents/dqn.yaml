# @package agents.dqn
# SB3's defaults. It needs discrete actions, so it has no MuJoCo settings.
sb3: DQN
learning_rate: 1e-4
batch_size: 32
buffer_size: 1_000_000
learning_starts: 100
gamma: 0.99
train_freq: 4
target_update_interval: 10_000
tuning: ${tuning}
