"""A study: its frozen design, its stored runs, and the loop that joins controller and executor."""
