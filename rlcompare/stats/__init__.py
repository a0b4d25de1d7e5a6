"""Pure NumPy and SciPy: arrays go in, numbers come out."""
