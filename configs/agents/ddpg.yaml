# @package agents.ddpg
# The AdaStop paper's Table 4, with RL Zoo's network and one update per step.
sb3: DDPG
learning_rate: 1e-3
batch_size: 128
buffer_size: 1_000_000
learning_starts: ${budget.learning_starts}
tau: 0.005
gamma: 0.99
train_freq: 1
gradient_steps: 1
action_noise: {kind: normal, sigma: 0.1}
policy_kwargs: {net_arch: [400, 300]}
tuning: ${tuning}
