"""Read episodes of trained policies that were recorded elsewhere, for `analyze unit=episode`."""
