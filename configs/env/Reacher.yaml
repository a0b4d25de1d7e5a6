id: Reacher-v5
steps: 1_000_000
score_range: [-30, 0]
