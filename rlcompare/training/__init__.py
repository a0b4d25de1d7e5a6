"""What a run does. Only `run` and `sources` are safe to import in the driver, which never loads torch."""
