id: Hopper-v5
steps: 1_000_000
score_range: [0, 4000]
