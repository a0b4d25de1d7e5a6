"""Runs as SLURM jobs, submitted through submitit."""
