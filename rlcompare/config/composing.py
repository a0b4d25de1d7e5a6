"""Compose a study's config inside a program that may be a Hydra app of its own."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import hydra.version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_search_path_impl import ConfigSearchPathImpl
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import setup_globals
from hydra.types import RunMode
from omegaconf import open_dict
from omegaconf.basecontainer import BaseContainer

from rlcompare.config.command_line import for_hydra
from rlcompare.config.hydra_errors import hydra_errors
from rlcompare.config.overrides import CONFIGS
from rlcompare.config.reading import spec_of
from rlcompare.spec.job import Spec

_ONE_AT_A_TIME = threading.RLock()
_HYDRAS_OWN_SCHEMAS = ("hydra", "_dummy_empty_config_.yaml")


@contextmanager
def _separate_hydra_state() -> Iterator[None]:
    """Give Hydra a fresh global state, and put the caller's back afterwards.

    Hydra's public `compose` refuses to work inside an app, and would apply that app's schemas to our config.
    """
    with _ONE_AT_A_TIME:
        Plugins.instance()  # Plugins register their schemas when they are imported, which happens only once.
        schemas = {name: node for name, node in ConfigStore.instance().repo.items() if name in _HYDRAS_OWN_SCHEMAS}
        singletons, resolvers = Singleton._instances, BaseContainer._resolvers
        Singleton._instances = {kind: singletons[kind] for kind in (Plugins, SourcesRegistry)}
        BaseContainer._resolvers = dict(resolvers)
        try:
            ConfigStore.instance().repo = schemas
            hydra.version.setbase("1.3")
            setup_globals()
            yield
        finally:
            Singleton._instances, BaseContainer._resolvers = singletons, resolvers


def _loader(config_dir: Path | None) -> ConfigLoaderImpl:
    """Make a loader that looks for config files where the command line does."""
    search_path = ConfigSearchPathImpl()
    search_path.append("hydra", "pkg://hydra.conf")
    search_path.append("main", f"file://{CONFIGS}")
    if config_dir is not None:
        search_path.append("command-line", f"file://{config_dir.absolute()}")
    search_path.append("schema", "structured://")
    return ConfigLoaderImpl(search_path)


def compose_spec(
    overrides: Sequence[str], config_dir: Path | None, agent_names: Mapping[str, str]
) -> tuple[Spec, list[str]]:
    """Return the spec that the command line would build from these overrides, and a list of warnings."""
    with _separate_hydra_state():
        loader = _loader(config_dir)
        with hydra_errors():
            config = loader.load_configuration("config", for_hydra(overrides, config_dir), RunMode.RUN, False)
        HydraConfig.instance().set_config(config)
        with open_dict(config):
            del config["hydra"]
        return spec_of(config, loader, agent_names)
