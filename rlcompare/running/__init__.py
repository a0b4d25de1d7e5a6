"""Run a study from start to end. Nothing here prints: progress goes to a `Listener`."""
