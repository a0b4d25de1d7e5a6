"""Write the keywords of `rlcompare.run` as the overrides that a command line would have."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from hydra._internal.grammar.utils import escape_special_characters
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from rlcompare.agents.registry import TRAINERS
from rlcompare.config.hydra_errors import hydra_errors
from rlcompare.errors import InputError

# In a mapping for one of these groups, this key chooses the preset, as in controller={"name": "pac"}.
PRESET_KEYS = {"controller": "name", "executor": "name", "budget": "name", "env": "id"}
# A mapping for one of these is a single value, and not several keys of a group.
WHOLE_VALUES = ("envs", "score")


def is_a_word(text: str) -> bool:
    """Tell whether Hydra reads this text, without quotes, as the same text."""
    is_a_value = text.lower() in ("null", "true", "false", "inf", "nan")
    return re.fullmatch(r"[A-Za-z_][\w-]*", text, re.ASCII) is not None and not is_a_value


def plain(key: str, value: Any) -> Any:
    """Turn a part of the caller's own config, an array or a path into ordinary lists, dicts, numbers and text."""
    if OmegaConf.is_config(value):
        try:
            value = OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
        except OmegaConfBaseException as error:
            raise InputError(f"{key}: {str(error).splitlines()[0]}") from None
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fsdecode(value).replace("${", r"\${")  # A path is never an interpolation.
    if isinstance(value, Mapping):
        return {name: plain(f"{key}.{name}", each) for name, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(key, each) for each in value]
    return value


def parsed_value(key: str, text: str) -> Any:
    """Read a list or a mapping as the main job does. YAML would split a value such as sum:cost at its colon."""
    with hydra_errors():
        return OverridesParser.create().parse_override(f"{key}={text}").value()


def written(key: str, value: Any) -> str:
    """Write a value in Hydra's override grammar."""
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, str):
        return value if is_a_word(value) else QuotedString(value, Quote.single).with_quotes()
    if isinstance(value, list):
        return f"[{','.join(written(key, each) for each in value)}]"
    if isinstance(value, dict):
        if others := [name for name in value if not isinstance(name, str)]:
            raise InputError(f"{key} has the key {others[0]!r}, but the keys of a setting must be text.")
        entries = (f"{escape_special_characters(name)}:{written(key, each)}" for name, each in value.items())
        return f"{{{','.join(entries)}}}"
    raise InputError(
        f"{key} holds {value!r:.80}, which cannot be stored with a study. Settings must be numbers, text, lists or "
        "mappings. Give a class or a function as its dotted path."
    )


def _keys_of(group: str, settings: Mapping[str, Any]) -> list[str]:
    """Write an override for each key. A mapping such as `env.kwargs` may bring names that the config lacks."""
    return [
        f"{'++' if isinstance(value, dict) else ''}{group}.{name}={written(f'{group}.{name}', value)}"
        for name, value in settings.items()
    ]


def overrides_of(key: str, value: Any) -> list[str]:
    """Write the overrides for one keyword other than `agents`."""
    if not isinstance(value, dict) or key in WHOLE_VALUES:
        return [f"{key}={written(key, value)}"]
    if key == "controller" and "_target_" in value:
        return ["~controller", f"++controller={written(key, value)}"]
    settings = dict(value)
    preset = settings.pop(PRESET_KEYS.get(key), None)
    return [*([] if preset is None else [f"{key}={written(key, preset)}"]), *_keys_of(key, settings)]


def overrides_of_agents(agents: Mapping[str, dict[str, Any]]) -> tuple[list[str], dict[str, str]]:
    """Write the overrides for a mapping from agents' names to their settings.

    Also returns each agent's name under the key that it has in the config, since Hydra allows only words as keys.
    """
    listed, overrides, names = [], [], {}
    for position, (name, given) in enumerate(agents.items()):
        key = name if is_a_word(name) else f"_agent_{position}"
        names[key] = name
        settings = dict(given)
        if "from" not in settings and settings.keys() & TRAINERS.keys():
            overrides.append(f"++agents.{key}={written(f'agents.{name}', settings)}")
            continue
        preset = settings.pop("from", name)
        if preset == name:
            listed.append(name)
        else:
            overrides.append(f"+agents@agents.{key}={written(f'agents.{name}.from', preset)}")
        overrides += _keys_of(f"agents.{key}", settings)
    return [f"agents={written('agents', listed)}", *overrides], names


def with_agents_key(override: str, names: Mapping[str, str]) -> str:
    """Make an override that names an agent use the key that the agent has in the config."""
    for key, name in names.items():
        if key != name and override.lstrip("+~").startswith(f"agents.{name}."):
            return override.replace(f"agents.{name}.", f"agents.{key}.", 1)
    return override
