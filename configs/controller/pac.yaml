name: pac
tolerance: null  # 0.1, unless absolute_tolerance is set
absolute_tolerance: null
risk: 0.05
score_range: null  # the env preset's, at its full number of steps
bound: null  # betting with a range, else student
sigma: null
adaptive: true
group_size: 1
max_runs: 50
maximize: true
