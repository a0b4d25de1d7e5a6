# The default search space of PPO. See docs/tuning.md.
learning_rate: {low: 3e-5, high: 3e-3, log: true}
gamma: [0.9, 0.95, 0.98, 0.99, 0.995, 0.999]
batch_size: [32, 64, 128, 256]
n_epochs: [3, 5, 10, 20]
clip_range: [0.1, 0.2, 0.3, 0.4]
gae_lambda: [0.8, 0.9, 0.95, 0.98, 1.0]
ent_coef: {low: 1e-6, high: 0.05, log: true}
