"""What a worker does with an agent. Only the `sb3` package imports torch, and the driver never loads that part."""
