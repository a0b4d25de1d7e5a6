"""Snapshots of a built-in agent's run, from which it resumes exactly as if it had never stopped.

One is taken between an update and the next rollout, and is restored at that same point of a new run's loop. The
engine and stock SB3 both keep all their state in the model there, so one form serves both.
"""
