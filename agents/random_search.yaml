# @package agents.random_search
_target_: agents.random_search.train
noise: 0.1
