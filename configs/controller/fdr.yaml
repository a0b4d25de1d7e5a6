name: fdr  # for rlcompare analyze
alpha: 0.05
delta: 0.001
baseline: null
permutations: null
maximize: true
