"""Judge evidence to get findings, combine the findings on several envs, and forecast a design's power and cost."""
