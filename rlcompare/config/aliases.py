"""Handle the keys that were added after the first releases, whose names a user's config may already use.

Some of these keys are aliases of older keys.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any

from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from rlcompare.config.unknown_keys import ALONE, SEARCH_KEYS
from rlcompare.errors import InputError
from rlcompare.spec.style import STYLE_KEYS

# Each alias with its older key. The value is held under the older key, which users' files and interpolations may name.
OLDER_KEYS = {"score": "evaluation.checkpoint", "metric": "evaluation.metric", "engine": "tuning"}
# The new keys that are not aliases. Each has a test of whether a value could be meant for rlcompare.
ADDED_KEYS: dict[str, Callable[[Any], bool]] = {
    "require": lambda value: isinstance(value, str),
    "extends": lambda value: not OmegaConf.is_config(value),
    "max_cpu_hours": lambda value: not OmegaConf.is_config(value),
    "search": lambda value: OmegaConf.is_dict(value) and bool({*SEARCH_KEYS, ALONE} & set(value)),
    "style": lambda value: OmegaConf.is_dict(value) and bool({*STYLE_KEYS} & set(value)),
}
NEW_KEYS = (*OLDER_KEYS, *ADDED_KEYS)
Compose = Callable[[list[str]], DictConfig]


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+")


def _is_read(config: DictConfig, key: str) -> bool:
    """Tell whether any interpolation reads a key, by resolving the config without it."""
    without = copy.deepcopy(config)
    with open_dict(without):
        del without[key]
    try:
        resolved: Any = OmegaConf.to_container(config, resolve=True)
        return OmegaConf.to_container(without, resolve=True) != {k: v for k, v in resolved.items() if k != key}
    except OmegaConfBaseException:
        return True


def _is_the_users_own(config: DictConfig, key: str, overrides: Sequence[str], compose: Compose) -> bool:
    """Tell whether the user added a key of this name, with + or in a file, for a purpose of their own."""
    if key in ADDED_KEYS:
        could_be_ours = ADDED_KEYS[key](config[key])
    else:
        could_be_ours = key != "engine" or isinstance(config[key], bool)
    if could_be_ours and not _is_read(config, key):
        return False
    others = [override for override in overrides if not override.startswith(f"{key}=")]
    return len(others) == len(overrides) or compose(others).get(key) is not None


def apply(config: DictConfig, overrides: Sequence[str], compose: Compose) -> list[str]:
    """Copy each alias's value to its older key, and return the new names that the user uses for something else."""
    given = set(map(key_of, overrides))
    with open_dict(config):
        for key in NEW_KEYS:
            if key in config and config[key] is None:
                del config[key]
    taken = [key for key in ADDED_KEYS if key in config and _is_the_users_own(config, key, overrides, compose)]
    for key, older in OLDER_KEYS.items():
        if key not in config:
            continue
        if _is_the_users_own(config, key, overrides, compose):
            taken.append(key)
        elif older not in given:
            OmegaConf.update(config, older, config[key], merge=False, force_add=True)
        elif key in given and config[key] != OmegaConf.select(config, older):
            raise InputError(f"{older} is another name for {key}, and the two were given different values. Keep one.")
    return taken
