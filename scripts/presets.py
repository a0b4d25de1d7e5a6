"""The built-in agents' settings, for scripts that train a run outside a study."""

from typing import Any

import hydra
from omegaconf import OmegaConf

from rlcompare.config.overrides import CONFIGS


def settings_of(agent: str, *overrides: str) -> Any:
    with hydra.initialize_config_dir(str(CONFIGS), version_base="1.3"):
        config = hydra.compose("config", [f"agents=[{agent}]", *overrides])
    return OmegaConf.to_container(config.agents[agent], resolve=True)
