# @package agents.reinforce
_target_: agents.reinforce.train
learning_rate: 1e-2
