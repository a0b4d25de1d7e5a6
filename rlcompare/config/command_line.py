"""Rewrite a command line's overrides into those that Hydra needs."""

import re
from collections.abc import Sequence
from pathlib import Path

import yaml

from rlcompare.config import envs
from rlcompare.config.hydra_errors import hydra_errors
from rlcompare.config.keywords import written
from rlcompare.config.overrides import (
    CONFIGS,
    agents_that_take_any_key,
    allow_any_argument,
    allow_keys_of_swept_groups,
    check_overrides,
    choices,
    dodge_folders,
    with_recorded_agents,
)
from rlcompare.errors import InputError, folder
from rlcompare.spec.encoding import with_numbers
from rlcompare.spec.search import TUNED_MARK


def _tuned_built_ins(overrides: Sequence[str], config_dir: Path) -> dict[str, str]:
    """Find the files in `config_dir` in which a search has written tuned settings for built-in agents.

    Hydra would prefer the presets of the same names, so this returns, for each such agent, an override with its
    settings. The override is empty if the agent is not listed.

    If the command line sweeps over agents or makes variants of them, nothing is returned. Such a file is then refused,
    like any other file with a preset's name.
    """
    lists = [override for override in overrides if override.startswith("agents=")] or ["agents=[sac,ppo]"]
    if lists[-1].count("[") > 1 or any(re.match(r"\+*agents@", override) for override in overrides):
        return {}
    found = {}
    for name in set(choices("agents", [config_dir])) & set(choices("agents", [CONFIGS])):
        text = (config_dir / "agents" / f"{name}.yaml").read_text("utf-8", "replace")
        if TUNED_MARK in text.splitlines():
            with hydra_errors():
                settings = with_numbers(yaml.safe_load(text))
            is_listed = name in re.findall(r"[\w-]+", lists[-1].partition("=")[2])
            found[name] = f"++agents.{name}={written(f'agents.{name}', settings)}" if is_listed else ""
    return dict(sorted(found.items()))


def for_hydra(overrides: Sequence[str], config_dir: Path | None, *, multirun: bool = False) -> list[str]:
    """Return the overrides in the form that Hydra needs.

    An override that Hydra would misread raises `InputError`. One that makes sense, but that Hydra would refuse, is
    rewritten.
    """
    if config_dir is not None and not config_dir.is_dir():
        raise InputError(f"--config-dir {config_dir} is not a folder.")
    overrides = with_recorded_agents(overrides, [config_dir] if config_dir else [])
    tuned = _tuned_built_ins(overrides, config_dir) if config_dir else {}
    check_overrides(overrides, [config_dir] if config_dir else [], tuned)
    overrides = [*filter(None, tuned.values()), *overrides]
    for root in (override[5:] for override in overrides if override.startswith("root=")):
        folder("root", root.strip("'\""))  # Hydra makes this folder before the job can check it.
    open_agents = agents_that_take_any_key(overrides, [config_dir] if config_dir else [])
    overrides = allow_keys_of_swept_groups(overrides) if multirun else overrides
    words = [allow_any_argument(each, open_agents, multirun) for each in envs.for_hydra(overrides)]
    return [dodge_folders(each, config_dir) for each in words]
