"""Hydra's presets and the user's overrides become a validated `Spec`. Only this package reads a DictConfig."""
