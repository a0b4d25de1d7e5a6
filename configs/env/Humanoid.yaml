id: Humanoid-v5
steps: 2_000_000
score_range: [0, 8000]
