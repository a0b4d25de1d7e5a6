name: safety
baseline_score: null  # these three must be set
budget: null
horizon: null
group_size: 1
sigma: null
maximize: true
