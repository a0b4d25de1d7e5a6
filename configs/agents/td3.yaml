# @package agents.td3
# RL Zoo's MuJoCo defaults.
sb3: TD3
learning_rate: 1e-3
batch_size: 256
buffer_size: 1_000_000
learning_starts: ${budget.learning_starts}
tau: 0.005
gamma: 0.99
train_freq: 1
gradient_steps: 1
action_noise: {kind: normal, sigma: 0.1}
policy_kwargs: {net_arch: [400, 300]}
tuning: ${tuning}
