id: Walker2d-v5
steps: 1_000_000
score_range: [0, 7000]
