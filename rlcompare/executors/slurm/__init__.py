"""Execute runs as the tasks of SLURM job arrays."""
