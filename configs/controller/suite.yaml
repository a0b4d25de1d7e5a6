name: suite
alpha: 0.05
group_size: 2
interims: null  # 40 divided by the number of envs, within 3 to 10
baseline: null
futility: 0.1
margin: null  # for require=no_worse, in the probability of improvement
margin_runs: null
each_env: false
shared_seeds: null  # the envs that have the same id
permutations: null
maximize: true
