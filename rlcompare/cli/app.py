"""Hand the main job to Hydra."""

import argparse
import functools
import os
import sys
from pathlib import Path

import hydra
from omegaconf import DictConfig

from rlcompare.cli.exits import INTERRUPTED
from rlcompare.cli.job import run_job
from rlcompare.config.command_line import for_hydra
from rlcompare.config.hydra_errors import hydra_errors
from rlcompare.config.overrides import CONFIGS
from rlcompare.spec.encoding import digest

VALUED_FLAGS = ("--cfg", "-c", "--package", "-p", "--config-name", "-cn", "--config-path", "-cp", "--config-dir", "-cd")


def _in_order(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Split the arguments into flags and overrides, since Hydra refuses overrides on both sides of a flag."""
    flags: list[str] = []
    overrides: list[str] = []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        is_flag = (
            argument.startswith("-")
            or previous in VALUED_FLAGS
            or (previous in ("--info", "-i") and "=" not in argument)
        )
        if is_flag:
            flags.append(argument)
        else:
            overrides.append(argument)
    return flags, overrides


def run_app(arguments: list[str]) -> int:
    """Run the main job through Hydra, and return the highest exit status of its jobs."""
    flags, overrides = _in_order(arguments)
    parser = argparse.ArgumentParser(prog="rlcompare", add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", "-cd", type=Path)
    config_dir = parser.parse_known_args(flags)[0].config_dir
    words = for_hydra(overrides, config_dir, multirun="-m" in flags or "--multirun" in flags)
    statuses = [0]

    @functools.wraps(run_job)
    def job(config: DictConfig) -> object:
        outcome = run_job(config)
        statuses.append(outcome.status)
        if outcome.status == INTERRUPTED:
            sys.exit(INTERRUPTED)  # Otherwise a multirun would go on to its next study.
        return outcome

    sys.argv = ["rlcompare", *words, *flags]
    os.environ["RLCOMPARE_SWEEP"] = digest([each for each in overrides if not each.startswith("hydra")])[:8]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # This makes Hydra raise its errors, not print them and exit with 1.
    with hydra_errors():
        hydra.main(config_path=str(CONFIGS), config_name="config", version_base="1.3")(job)()
    return max(statuses)
