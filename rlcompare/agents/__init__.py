"""Check, train and score agents in worker processes.

Only the `sb3` package imports torch, and the driver never loads the modules that do.
"""
