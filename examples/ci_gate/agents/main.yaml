# @package agents.main
command: ["{python}", .gate/main/train.py, "{env}", "{steps}", "{seed}"]
