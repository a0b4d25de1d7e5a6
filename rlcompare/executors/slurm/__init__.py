"""Runs as the tasks of SLURM job arrays."""
