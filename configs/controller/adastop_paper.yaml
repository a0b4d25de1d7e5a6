name: adastop_paper
alpha: 0.05
group_size: 5
interims: 6
baseline: null
beta: 0.0
permutations: null
maximize: true
