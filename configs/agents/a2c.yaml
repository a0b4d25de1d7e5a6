# @package agents.a2c
# SB3's defaults with normalisation, as in RL Zoo.
sb3: A2C
normalize: true
learning_rate: 7e-4
n_steps: 5
gamma: 0.99
device: cpu
tuning: ${tuning}
