# @package agents.patch
command: ["{python}", .gate/patch/train.py, "{env}", "{steps}", "{seed}"]
