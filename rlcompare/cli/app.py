"""Hand the main job to Hydra, and turn Hydra's own errors into ours."""

import argparse
import functools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import hydra
from hydra.errors import HydraException, OverrideParseException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from rlcompare.cli.config import folder
from rlcompare.cli.job import run_job
from rlcompare.cli.overrides import CONFIGS, allow_any_argument, check_overrides, dodge_folders
from rlcompare.errors import InputError

VALUED_FLAGS = ("--cfg", "-c", "--package", "-p", "--config-name", "-cn", "--config-path", "-cp", "--config-dir", "-cd")


@contextmanager
def hydra_errors() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        text = str(error).split("Config search path")[0]
        if isinstance(error.__cause__, OmegaConfBaseException) and "Could not override" not in text:
            text += f"\n{str(error.__cause__).splitlines()[0]}"
        if "Could not override" in text:
            text = f"{text.splitlines()[0]} There is no such key: check its spelling, or put + before it to add it."
        if isinstance(error, OverrideParseException):
            text = f"Cannot read {error.override}: {text.splitlines()[0]}. Check its brackets and quotes."
        lines = [line for line in text.strip().splitlines() if line.strip() and "hydra.cc" not in line]
        raise InputError("\n".join(lines[:8])) from None


def _in_order(arguments: list[str]) -> tuple[list[str], list[str]]:
    """(flags, overrides): Hydra's parser refuses overrides on both sides of a flag."""
    flags: list[str] = []
    overrides: list[str] = []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        is_flag = (
            argument.startswith("-")
            or previous in VALUED_FLAGS
            or (previous in ("--info", "-i") and "=" not in argument)
        )
        (flags if is_flag else overrides).append(argument)
    return flags, overrides


def run_app(arguments: list[str]) -> int:
    flags, overrides = _in_order(arguments)
    parser = argparse.ArgumentParser(prog="rlcompare", add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", "-cd", type=Path)
    config_dir = parser.parse_known_args(flags)[0].config_dir
    if config_dir is not None and not config_dir.is_dir():
        raise InputError(f"--config-dir {config_dir} is not a folder.")
    check_overrides(overrides, [config_dir] if config_dir else [])
    for root in (override[5:] for override in overrides if override.startswith("root=")):
        folder("root", root.strip("'\""))  # Hydra makes this folder before the job can check it.
    statuses = [0]

    @functools.wraps(run_job)
    def job(config: DictConfig) -> object:
        outcome = run_job(config)
        statuses.append(outcome["status"])
        return outcome

    sys.argv = ["rlcompare", *(dodge_folders(allow_any_argument(each), config_dir) for each in overrides), *flags]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Raise, rather than print and exit with 1.
    with hydra_errors():
        hydra.main(config_path=str(CONFIGS), config_name="config", version_base="1.3")(job)()
    return max(statuses)
