"""Turn Hydra's presets and the user's overrides into a validated `Spec`. Only this package reads a DictConfig."""
