"""The main job: one study, or one for each of several envs, from its config to its tables."""

import shlex
from contextlib import closing, nullcontext
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from rlcompare.cli import config as configs
from rlcompare.cli import envs
from rlcompare.cli.conduct import one_by_one
from rlcompare.cli.executors import EXECUTORS
from rlcompare.cli.exits import Exit, reported
from rlcompare.cli.overrides import DODGED, undodge
from rlcompare.cli.publishing import check_study_folder
from rlcompare.cli.unknown_keys import unread_in_main_job
from rlcompare.compat import chdir
from rlcompare.errors import InputError
from rlcompare.executors.pool import Pool
from rlcompare.report.terminal import new_console, say
from rlcompare.study.starting import Start


def _resolved(config: DictConfig) -> Any:
    try:
        return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None


def prepare(config: DictConfig, pool: Pool) -> tuple[list[Start], list[str]]:
    """The studies of the Hydra job in progress, with every check done; and warnings about its keys."""
    hydra, plain, warnings = HydraConfig.get(), {}, []
    undodge(config)
    for name, each in (envs.configs_by_env(config) or {"": config}).items():
        unresolved: Any = OmegaConf.to_container(each)
        warnings += unread_in_main_job(unresolved | {"hydra": list(hydra.overrides.hydra)})
        with envs.chosen(name) if name else nullcontext():
            plain[name] = _resolved(each)
    folders = [source.path for source in hydra.runtime.config_sources if source.provider == "command-line"]
    words = [envs.as_typed(word).removeprefix(f"++{DODGED}.") for word in hydra.overrides.task]
    words += [word for path in folders for word in ("--config-dir", path)]
    starts = configs.prepare(plain, shlex.join(["python", "-m", "rlcompare", *words]), folders, pool)
    for start in starts:
        check_study_folder(start.study)
    return starts, list(dict.fromkeys(warnings))


def run_job(config: DictConfig) -> Exit:
    """Raises only for a bug: it may be running in a launcher's process."""
    hydra = HydraConfig.get()
    in_parallel = hydra.mode == RunMode.MULTIRUN and not hydra.launcher._target_.endswith("BasicLauncher")
    console = new_console(label=f"[{hydra.job.num}] " if in_parallel else None)
    # Paths mean the same with hydra.job.chdir as without.
    with reported() as result, chdir(hydra.runtime.cwd), closing(Pool()) as pool:
        starts, warnings = prepare(config, pool)
        for warning in warnings:
            say(console, warning, "yellow")
        run = EXECUTORS[config.executor.name].run
        one_by_one(console, starts, lambda study: run(console, study, pool))
    return result
