"""Ask and tell on top of `stats`, with no I/O."""
