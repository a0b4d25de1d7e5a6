# The default search space of TQC. See docs/tuning.md.
learning_rate: {low: 3e-5, high: 3e-3, log: true}
gamma: [0.9, 0.95, 0.98, 0.99, 0.995, 0.999]
batch_size: [64, 128, 256, 512]
tau: {low: 0.001, high: 0.05, log: true}
