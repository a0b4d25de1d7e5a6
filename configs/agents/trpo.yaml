# @package agents.trpo
# RL Zoo's MuJoCo defaults, with its 2,048-step rollout taken from one env. Needs the contrib extra.
sb3: TRPO
normalize: true
learning_rate: 1e-3
n_steps: ${budget.rollout}
batch_size: 128
gamma: 0.99
gae_lambda: 0.95
cg_max_steps: 25
cg_damping: 0.1
n_critic_updates: 20
target_kl: 0.01
device: cpu
tuning: ${tuning}
