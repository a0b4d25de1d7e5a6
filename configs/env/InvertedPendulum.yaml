id: InvertedPendulum-v5
steps: 1_000_000
score_range: [0, 1000]
