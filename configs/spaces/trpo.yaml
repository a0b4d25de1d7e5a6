# The default search space of TRPO. See docs/tuning.md.
learning_rate: {low: 3e-5, high: 3e-3, log: true}
gamma: [0.9, 0.95, 0.98, 0.99, 0.995, 0.999]
target_kl: {low: 0.001, high: 0.1, log: true}
n_critic_updates: [5, 10, 20, 30]
gae_lambda: [0.8, 0.9, 0.95, 0.98, 1.0]
