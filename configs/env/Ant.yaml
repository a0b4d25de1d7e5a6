id: Ant-v5
steps: 2_000_000
score_range: [-1000, 8000]
