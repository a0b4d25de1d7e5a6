"""rlcompare beside what users would do instead. Both sides of each comparison are measured in the same run."""
