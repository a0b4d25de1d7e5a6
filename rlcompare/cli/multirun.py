"""`rlcompare -m`: check every study, launch the sound ones, and sum them all up."""

import sys
from contextlib import closing
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from omegaconf import open_dict

from rlcompare.cli.exits import BAD_INPUT, FAILED, hydra_errors
from rlcompare.cli.job import prepare
from rlcompare.errors import InputError
from rlcompare.executors.pool import Pool
from rlcompare.report.sweep import SweptStudy, report_sweep
from rlcompare.report.terminal import new_console, say


def expand(sweeper: Any, arguments: list[str]) -> list[list[str]]:
    """One list of overrides for each combination."""
    in_config = [f"{key}={values}" for key, values in (sweeper.config.hydra.sweeper.params or {}).items()]
    parser = OverridesParser.create(config_loader=sweeper.hydra_context.config_loader)
    return BasicSweeper.split_arguments(parser.parse_overrides([*in_config, *arguments]), None)[0]


def _check(sweeper: Any, overrides: list[str], label: str, pool: Pool) -> SweptStudy:
    try:
        with hydra_errors():
            config = sweeper.hydra_context.config_loader.load_sweep_config(sweeper.config, overrides)
        HydraConfig.instance().set_config(config)
        with open_dict(config):
            del config["hydra"]
        study = prepare(config, pool)
    except InputError as error:
        say(new_console(stderr=True), f"Error in the study {label}, which is left out: {error}", "red")
        return SweptStudy(label, status=BAD_INPUT, message=str(error))
    return SweptStudy(label, study.out, study.key)


def _launch(sweeper: Any, jobs: list[tuple[list[str], SweptStudy]]) -> None:
    launcher = Plugins.instance().instantiate_launcher(
        hydra_context=sweeper.hydra_context, task_function=sweeper.task_function, config=sweeper.config
    )
    try:
        returns = launcher.launch([overrides for overrides, _ in jobs], initial_job_idx=0)
    except Exception as error:  # One killed job loses every return value; the studies' folders still tell the rest.
        for _, swept in jobs:
            swept.status, swept.message = FAILED, f"the launcher failed: {' '.join(str(error).split())[:200]}"
        return
    for (_, swept), returned in zip(jobs, returns, strict=True):
        try:
            swept.status, swept.message = returned.return_value["status"], returned.return_value["message"]
        except Exception as error:
            swept.status, swept.message = FAILED, f"{type(error).__name__}: {error}"


def sweep(sweeper: Any, arguments: list[str]) -> None:
    combinations = expand(sweeper, arguments)
    swept_keys = [i for i, column in enumerate(zip(*combinations, strict=True)) if len(set(column)) > 1]
    labels = [" ".join(each[i].lstrip("+") for i in swept_keys) or "as given" for each in combinations]
    with closing(Pool()) as pool:
        studies = [_check(sweeper, each, label, pool) for each, label in zip(combinations, labels, strict=True)]
    HydraConfig.instance().set_config(sweeper.config)
    jobs = [(each, study) for each, study in zip(combinations, studies, strict=True) if not study.status]
    if len({study.out for _, study in jobs}) < len({(study.out, study.key) for _, study in jobs}):
        raise InputError("Several studies of this sweep would share one out folder. Leave out unset, and set root.")
    if jobs:
        _launch(sweeper, jobs)
        report_sweep(new_console(), studies, Path(sweeper.config.hydra.sweep.dir))
    if status := max(study.status for study in studies):
        sys.exit(status)
