"""The executors, which start runs on this machine, through a Hydra launcher, or on a SLURM cluster."""
