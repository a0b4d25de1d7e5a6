# @package agents.ppo
# The AdaStop paper's Table 4, with SB3's value loss and RL Zoo's normalisation.
sb3: PPO
normalize: true
learning_rate: lin_3e-4
n_steps: ${budget.rollout}
batch_size: 64
n_epochs: 10
gamma: 0.99
gae_lambda: 0.95
clip_range: 0.2
ent_coef: 0.0
vf_coef: 0.5
device: cpu
tuning: ${tuning}
