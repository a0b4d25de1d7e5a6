# For trained policies: rlcompare evaluate, and rlcompare analyze unit=episode.
name: paired
alpha: 0.05
max_episodes: 200
baseline: null
futility: 0.02
margin: null
margin_runs: 20
score_range: null
maximize: true
