# The default search space of QRDQN. See docs/tuning.md.
learning_rate: {low: 3e-5, high: 3e-3, log: true}
gamma: [0.9, 0.95, 0.98, 0.99, 0.995, 0.999]
batch_size: [32, 64, 128, 256]
target_update_interval: [10, 100, 1000, 10000]
exploration_fraction: {low: 0.02, high: 0.5, log: true}
exploration_final_eps: {low: 0.005, high: 0.2, log: true}
