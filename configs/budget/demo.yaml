# @package _global_
# Minutes on two cores. It compares only the first steps of learning.
steps: 3072
episodes: 10
evaluation:
  curve_points: 6
  curve_episodes: 2
budget:
  demo: true
  learning_starts: 1000
  rollout: 512
