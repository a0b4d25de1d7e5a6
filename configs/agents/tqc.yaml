# @package agents.tqc
# RL Zoo's MuJoCo defaults. Needs the contrib extra.
sb3: TQC
learning_rate: 3e-4
batch_size: 256
buffer_size: 1_000_000
learning_starts: ${budget.learning_starts}
tau: 0.005
gamma: 0.99
train_freq: 1
gradient_steps: 1
ent_coef: auto
top_quantiles_to_drop_per_net: 2
tuning: ${tuning}
