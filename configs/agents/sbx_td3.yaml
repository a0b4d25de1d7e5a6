# @package agents.sbx_td3
# td3's settings, on SBX: the same algorithm in JAX, which is another implementation. Needs the sbx extra.
sbx: TD3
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
