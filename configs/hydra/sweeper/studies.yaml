# Hydra's basic sweep, but every study is checked first and one table sums them all up.
_target_: hydra_plugins.rlcompare_sweeper.sweepers.StudySweeper
params: null
