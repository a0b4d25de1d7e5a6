"""Step 3: assign each run's agent, env and seed, from the user's layout, the run's settings, columns and paths."""
