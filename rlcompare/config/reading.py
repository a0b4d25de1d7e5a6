"""Turn a composed config into a `Spec`. The command line and the Python API both use this module."""

import shlex
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from rlcompare.config import aliases, envs
from rlcompare.config.hydra_errors import hydra_errors
from rlcompare.config.overrides import DODGED, undodge
from rlcompare.config.times import read_times
from rlcompare.config.unknown_keys import ALONE, ONLY_TUNE, unread_in_main_job
from rlcompare.config.validating import validated
from rlcompare.errors import InputError
from rlcompare.spec.job import Spec


def _resolved(config: DictConfig) -> Any:
    try:
        return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None


def _renamed(agents: Any, names: Mapping[str, str]) -> Any:
    """Rename and order the agents by `names`, which maps their keys in the config to their real names."""
    if not isinstance(agents, dict):
        return agents
    return {names.get(key, key): agents[key] for key in [*names, *agents] if key in agents}


def spec_of(
    config: DictConfig, loader: ConfigLoader, agent_names: Mapping[str, str] | None = None
) -> tuple[Spec, list[str]]:
    """Read the config of the job that `HydraConfig` describes. Returns its spec, and warnings about its keys."""
    hydra = HydraConfig.get()
    overrides: Any = OmegaConf.to_container(hydra.overrides.task, resolve=False)  # Keep interpolations as typed.

    def compose(words: list[str]) -> DictConfig:
        with hydra_errors():
            composed = loader.load_configuration(hydra.job.config_name, words, RunMode.RUN, from_shell=False)
        with open_dict(composed):
            del composed["hydra"]
        return undodge(composed)

    as_typed = [word.removeprefix(f"++{DODGED}.") for word in overrides]
    with hydra_errors():
        taken = aliases.apply(undodge(config), as_typed, compose)

        def compose_with_aliases(words: list[str]) -> DictConfig:
            composed = compose(words)
            aliases.apply(composed, as_typed, compose)
            return composed

        configs = envs.configs_by_env(config, overrides, loader, compose_with_aliases) or {"": config}
    folders = [source.path for source in hydra.runtime.config_sources if source.provider == "command-line"]
    plain, warnings = {}, []
    for name, each in configs.items():
        unresolved: Any = OmegaConf.to_container(each)
        ours = [key for key in aliases.NEW_KEYS if key not in taken]
        warnings += unread_in_main_job(unresolved | {"hydra": list(hydra.overrides.hydra)}, ours)
        with envs.chosen(name) if name else nullcontext():
            plain[name] = {key: value for key, value in _resolved(each).items() if key not in taken}
        if agent_names:
            plain[name]["agents"] = _renamed(plain[name].get("agents"), agent_names)
        read_times(plain[name].get("executor"), folders)
    search = next(iter(plain.values())).get("search") or {}
    if search and not search.keys() & {"budget", ALONE}:
        warnings.append("Warning: nothing is tuned, since search.budget is not set.")
    for key in taken:
        older = aliases.OLDER_KEYS.get(key)
        ours_now = f"To set the study's {key}, use {older}" if older else "rlcompare ignores it"
        warnings.append(f"Warning: {key} is taken to be a key of your own. {ours_now}.")
    words = [*map(envs.as_typed, as_typed), *(word for path in folders for word in ("--config-dir", path))]
    if ONLY_TUNE in words:
        if "search" in taken:
            raise InputError(
                "rlcompare tune needs the key search, which an interpolation of yours reads. Rename your own key."
            )
        words = ["tune", *(word for word in words if word != ONLY_TUNE)]
    return validated(plain, shlex.join(["python", "-m", "rlcompare", *words]), folders), list(dict.fromkeys(warnings))
