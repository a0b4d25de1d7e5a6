"""Rewrite a command line's overrides into those that Hydra needs."""

from collections.abc import Sequence
from pathlib import Path

from rlcompare.config import envs
from rlcompare.config.overrides import (
    agents_that_take_any_key,
    allow_any_argument,
    allow_keys_of_swept_groups,
    check_overrides,
    dodge_folders,
    with_recorded_agents,
)
from rlcompare.errors import InputError, folder


def for_hydra(overrides: Sequence[str], config_dir: Path | None, *, multirun: bool = False) -> list[str]:
    """Refuse what Hydra would misread, and rewrite what it would refuse although it makes sense."""
    if config_dir is not None and not config_dir.is_dir():
        raise InputError(f"--config-dir {config_dir} is not a folder.")
    overrides = with_recorded_agents(overrides, [config_dir] if config_dir else [])
    check_overrides(overrides, [config_dir] if config_dir else [])
    for root in (override[5:] for override in overrides if override.startswith("root=")):
        folder("root", root.strip("'\""))  # Hydra makes this folder before the job can check it.
    open_agents = agents_that_take_any_key(overrides, [config_dir] if config_dir else [])
    overrides = allow_keys_of_swept_groups(overrides) if multirun else overrides
    words = [allow_any_argument(each, open_agents, multirun) for each in envs.for_hydra(overrides)]
    return [dodge_folders(each, config_dir) for each in words]
