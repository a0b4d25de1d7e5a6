name: adastop
alpha: 0.05
group_size: 3
interims: 10
baseline: null
futility: 0.1
permutations: null
maximize: true
