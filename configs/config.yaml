# Every key is described in docs/configuration.md.
defaults:
  - _self_
  - agents: [sac, ppo]
  - optional env: Hopper
  - controller: adastop
  - executor: local
  - budget: full
  - override hydra/sweeper: studies
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

env:
  id: ${hydra:runtime.choices.env}
  kwargs: {}
  wrappers: []
  gymnasium: true
  steps: 1_000_000
  score_range: null
  version: null
  handled_by: []
  failed_score: null

envs: null

steps: ${env.steps}
episodes: 50
# Where one of these three is null, its older name below gives the value.
score: null  # final, last:K, best, area, at:STEP or reach:VALUE; or a list or a mapping of several
metric: null  # return, success, length, a key of the last info, or sum:KEY
engine: null  # false for stock SB3
evaluation:
  deterministic: true
  curve_points: 10
  curve_episodes: 5
  n_envs: null  # 25 for the envs whose copies are known to be independent, and otherwise 1
  env: null  # the id and the kwargs of another env to score on
  checkpoint: final  # the older name of score
  metric: return  # the older name of metric
tuning: true  # the older name of engine
seed: 0
require: null  # better or no_worse, for every agent against controller.baseline
extends: null  # the folder of a finished study, to which this one adds agents or envs
# To tune the agents first, set search.budget. docs/tuning.md has the other keys of search.
# The keys under style set labels, order, colours and width. docs/paper.md has them.

root: results
out: null
failed_score: null
max_cpu_hours: null
keep_runs: false
save_models: true
report: true
live:
  tensorboard: false
  wandb: false

hydra:
  output_subdir: null
  job:
    name: rlcompare
    chdir: false
  run:
    dir: ${root}
  sweep:
    dir: ${root}/sweeps/${oc.env:RLCOMPARE_SWEEP,latest}
