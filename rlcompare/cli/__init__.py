"""Hydra and the subcommands: the only place that sees a DictConfig."""
