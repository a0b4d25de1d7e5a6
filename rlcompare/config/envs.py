"""Read `envs=[...]`. Each env gets the config that `env=NAME` would give it, and then its own overrides."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict, read_write

from rlcompare.config.aliases import OLDER_KEYS, Compose, key_of
from rlcompare.config.hydra_errors import hydra_errors
from rlcompare.config.overrides import SCORING
from rlcompare.config.unknown_keys import ENV_KEYS
from rlcompare.controllers.registry import DEFAULT_OVER_ENVS
from rlcompare.controllers.suite_layout import env_names
from rlcompare.errors import InputError, only_keys, suggestion
from rlcompare.spec.env import without_version

# Hydra cannot set a key inside a list, so `envs.NAME.KEY` and `+envs.NAME.KEY` are stored under these two keys.
SET, ADDED = "set_by_env", "added_by_env"
OF_A_STUDY = ("steps", "episodes", "evaluation", "agents", "env", *OLDER_KEYS)
OWN_KEYS = tuple(dict.fromkeys([*OF_A_STUDY, *ENV_KEYS]))
NAMING_A_CONTROLLER = ("controller", "controller.name", "controller._target_")


def _as_key(name: str) -> str:
    """Turn an env's name into a key that Hydra's grammar allows.

    Other characters become underscores, and a name that starts with a digit or a hyphen gets an underscore before it.
    """
    return re.sub(r"[^\w-]|^(?=[\d-])", "_", name, flags=re.ASCII)


def for_hydra(overrides: Sequence[str]) -> list[str]:
    """Return the overrides with each `envs.NAME.KEY` rewritten into a key that Hydra can set.

    If they list envs and name no controller, the default controller for a suite is added.
    """
    keys, words = set(map(key_of, overrides)), []
    for override in overrides:
        if key_of(override).startswith("envs."):
            match = re.fullmatch(rf"\+*envs\.([^=]+?)\.((?:{'|'.join(OWN_KEYS)})[.=].*)", override, re.DOTALL)
            if match is None:
                raise InputError(
                    f"{key_of(override)} is no key. For one env of the list, write envs.NAME.KEY=VALUE, where KEY "
                    f"begins with one of: {', '.join(OWN_KEYS)}."
                    f"{suggestion(key_of(override).rpartition('.')[2], OWN_KEYS)}"
                )
            override = f"++{ADDED if override.startswith('+') else SET}.{_as_key(match[1])}.{match[2]}"
        words.append(override)
    lists_envs = any(re.match(r"\+*envs=\s*[\[{]", override) for override in overrides)
    is_open = lists_envs and not keys & set(NAMING_A_CONTROLLER)
    return [f"controller={DEFAULT_OVER_ENVS}", *words] if is_open else words


def as_typed(override: str) -> str:
    return re.sub(rf"^\+\+{ADDED}\.", "+envs.", re.sub(rf"^\+\+{SET}\.", "envs.", override))


def _meant(key: str, ids: dict[str, str]) -> str:
    """Return the listed env that a key refers to. `ids` maps each listed name to its Gymnasium id.

    The key may be the listed name or the id, with or without its module, its family and its version.
    """

    def spellings(name: str) -> set[str]:
        full = {text for each in (name, ids[name]) for text in (each, re.split("[:/]", each)[-1])}
        return {_as_key(text) for each in full for text in (each, without_version(each))}

    exact = [name for name in ids if _as_key(name) == key]
    found = exact or [name for name in ids if key in spellings(name) or without_version(key) == _as_key(name)]
    if len(found) != 1:
        if found:
            raise InputError(f"envs.{key} fits both {found[0]} and {found[1]}. Give one a preset of another name.")
        raise InputError(f"envs.{key} names none of the listed envs: {', '.join(ids)}.{suggestion(key, ids)}")
    return found[0]


def _check_agents_keys(config: DictConfig, name: str, given: Any) -> None:
    """Refuse a setting for one env that a user's agent does not declare in its file.

    The same rule holds for settings that apply to all envs. A built-in agent's constructor checks its own settings.
    """
    if not isinstance(given, dict):
        return
    for agent, settings in given.items():
        declared = config.agents.get(agent)
        if (
            isinstance(settings, dict)
            and OmegaConf.is_dict(declared)
            and not {"sb3", "sbx", "recorded"} & set(declared)
        ):
            for key in settings.keys() - {*declared, "version", *SCORING}:
                advice = suggestion(key, [*declared, "version"]) or " To add it, put + before it."
                raise InputError(f"There is no such key as 'envs.{name}.agents.{agent}.{key}'.{advice}")


def _override(config: DictConfig, name: str, own: Any) -> None:
    only_keys(f"envs.{name}", own, OWN_KEYS)
    with hydra_errors(), open_dict(config):
        for key, value in own.items():
            if key in OLDER_KEYS:
                OmegaConf.update(config, OLDER_KEYS[key], value, merge=False)
            else:
                config.merge_with({key: value} if key in OF_A_STUDY else {"env": {key: value}})


def _composed(name: str, overrides: list[str], compose: Compose) -> DictConfig:
    if not re.fullmatch(r"[\w/:.@+-]+", name):
        raise InputError(f"envs must list presets or Gymnasium ids, and {name!r} is neither.")
    return compose([*overrides, f"env='{name}'"])


def _names_a_controller(overrides: list[str], loader: ConfigLoader) -> bool:
    """Tell whether a controller is named on the command line or in the defaults of a config file."""
    defaults = loader.compute_defaults_list(HydraConfig.get().job.config_name, overrides, RunMode.RUN)
    return "controller" in defaults.overrides.override_choices or any(
        key_of(o) in NAMING_A_CONTROLLER for o in overrides
    )


def configs_by_env(
    config: DictConfig, overrides: list[str], loader: ConfigLoader, compose: Compose
) -> dict[str, DictConfig] | None:
    """Compose a config for each env in `envs`, or return None if there is no such list.

    `envs` is either a list of names or a mapping from each name to that env's own keys.
    """
    whole: Any = OmegaConf.to_container(config)
    given = config.get("envs")
    if not OmegaConf.is_config(given):
        if SET in whole or ADDED in whole:
            raise InputError(
                "envs.NAME.KEY is for one of a list of envs, as in 'envs=[Hopper,Ant]', and there is none."
            )
        return None
    if any(key_of(override) == "env" for override in overrides):
        raise InputError("Give env=NAME or envs=[...], not both.")
    if not _names_a_controller(overrides, loader):
        overrides = [f"controller={DEFAULT_OVER_ENVS}", *overrides]
    configs = {name: _composed(name, overrides, compose) for name in env_names(list(given))}
    ids = {}
    for name, each in configs.items():
        with chosen(name):
            ids[name] = str(each.env.id)
    if isinstance(whole["envs"], dict):
        for name, own in whole["envs"].items():
            _override(configs[name], name, own or {})
    for key, own in whole.get(SET, {}).items():
        _check_agents_keys(configs[_meant(key, ids)], key, own.get("agents"))
    for key, own in [*whole.get(SET, {}).items(), *whole.get(ADDED, {}).items()]:
        _override(configs[_meant(key, ids)], key, own)
    for each in configs.values():
        with open_dict(each):
            each.pop(SET, None)
            each.pop(ADDED, None)
            each.envs = list(configs)
    return configs


@contextmanager
def chosen(name: str) -> Iterator[None]:
    """Make Hydra report this env as the chosen one while its config is resolved.

    An env that has no preset takes its Gymnasium id from that choice.
    """
    choices: Any = HydraConfig.get().runtime.choices
    before = choices.get("env")
    with read_write(choices), open_dict(choices):
        choices["env"] = name
        try:
            yield
        finally:
            choices["env"] = before
