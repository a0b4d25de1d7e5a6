id: HalfCheetah-v5
steps: 1_000_000
score_range: [-1000, 14000]
