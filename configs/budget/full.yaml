# Settings that must shrink with the number of steps. The built-in agents read them from here.
demo: false
learning_starts: 10_000
rollout: 2048
