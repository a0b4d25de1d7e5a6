# The default search space of ARS. See docs/tuning.md.
learning_rate: {low: 0.002, high: 0.2, log: true}
delta_std: {low: 0.005, high: 0.3, log: true}
