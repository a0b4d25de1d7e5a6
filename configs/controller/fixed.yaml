name: fixed
alpha: 0.05
group_size: null  # 30 when training; every score when analysing
baseline: null
margin: null
margin_runs: 20
permutations: null
maximize: true
