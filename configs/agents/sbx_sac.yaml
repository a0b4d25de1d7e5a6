# @package agents.sbx_sac
# sac's settings, on SBX: the same algorithm in JAX, which is another implementation. Needs the sbx extra.
sbx: SAC
learning_rate: 3e-4
batch_size: 256
buffer_size: 1_000_000
learning_starts: ${budget.learning_starts}
tau: 0.005
gamma: 0.99
train_freq: 1
gradient_steps: 1
ent_coef: auto
use_sde: false
