"""The statistics, written in NumPy and SciPy alone. They take arrays and return numbers."""
