"""Turn the `executor` config into sbatch's options. They go on its command line, and so override SBATCH_ defaults."""

import math
import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec.structs import asdict

from rlcompare.analysis.workload import Workload
from rlcompare.errors import InputError, number, only_keys, whole
from rlcompare.executors.slurm import commands
from rlcompare.spec.settings import Slurm

RESOURCES = ("partition", "account", "qos", "timeout_min", "cpus", "mem_gb", "gpus", "setup", "sbatch")
OURS = ("array", "job-name", "output", "error", "wrap")
OPPOSITES = {"requeue": "no-requeue", "no-requeue": "requeue"}
# sbatch refuses each of these options together with any of its rivals.
RIVALS = {"cpus-per-task": ("cpus-per-gpu",), "mem": ("mem-per-cpu", "mem-per-gpu")}
USUAL_MINUTES = 1440
WARNING_SECONDS = 120


@dataclass(frozen=True)
class Request:
    """The resources that one agent's tasks ask for. In `options`, a flag that takes no value maps to True."""

    options: dict[str, Any]
    setup: list[str]
    clusters: str

    def with_options(self, options: dict[str, Any]) -> "Request":
        return Request(self.options | options, self.setup, self.clusters)

    def after(self, arrays: Collection[str]) -> "Request":
        if not arrays:
            return self
        conditions = [self.options.get("dependency"), f"afterany:{':'.join(sorted(arrays))}"]
        return self.with_options({"dependency": ",".join(map(str, filter(None, conditions)))})

    def words(self) -> list[str]:
        return [f"--{key}" if value is True else f"--{key}={value}" for key, value in self.options.items()]


def _one_line(name: str, value: Any) -> Any:
    if isinstance(value, dict | list) or not str(value).isprintable():
        raise InputError(f"{name} must be one line of text, not {value!r}.")
    return value


def settings_of(study: Workload) -> Slurm:
    assert isinstance(study.settings.executor, Slurm)
    return study.settings.executor


def _extra(given: dict[str, Any]) -> dict[str, Any]:
    extra = {}
    for key, value in given.items():
        option = str(key).replace("_", "-")
        if not re.fullmatch(r"[a-z][a-z-]*", option) or option in OURS:
            raise InputError(f"executor.sbatch cannot set {key!r}: use long options, and none of {', '.join(OURS)}.")
        if value is False and option in OPPOSITES:
            extra[OPPOSITES[option]] = True
        elif value is not False and value is not None:
            extra[option] = _one_line(f"executor.sbatch.{key}", value)
    return extra


def _for_going_on(minutes: int | None, extra: dict[str, Any]) -> dict[str, Any]:
    """Return the options that let a run resume: a warning signal before the time limit, and permission to requeue.

    The signal has the prefix B:, which sends it to the job's batch step. That step is the task's own process.
    """
    seconds = 60 if minutes is None or "time" in extra else min(WARNING_SECONDS, 15 * minutes)
    flags, _, warning = str(extra.get("signal", f"USR2@{seconds}")).rpartition(":")
    refuses = "no-requeue" in extra or ("SBATCH_NO_REQUEUE" in os.environ and "requeue" not in extra)
    return {"signal": f"{flags.replace('B', '')}B:{warning}"} | ({} if refuses else {"requeue": True})


def _give_way_to_rivals(usual: dict[str, Any], extra: dict[str, Any]) -> None:
    """Drop the default of one CPU if the user counts CPUs in another way, and refuse two ways that were both set."""
    if usual["cpus-per-task"] == 1 and ("cpus-per-gpu" in extra or "SBATCH_CPUS_PER_GPU" in os.environ):
        usual["cpus-per-task"] = None
    for option, key in (("cpus-per-task", "cpus"), ("mem", "mem_gb")):
        for rival in RIVALS[option]:
            if usual[option] is not None and rival in extra:
                raise InputError(f"sbatch does not take both executor.{key} and executor.sbatch.{rival}. Keep one.")


def _with_gpus(gpus: int, extra: dict[str, Any]) -> str | None:
    """Add `executor.gpus` to the user's other generic resources, unless an option of theirs asks for GPUs itself."""
    others = str(extra.get("gres") or os.environ.get("SBATCH_GRES", "")).split(",")
    others = [resource for resource in others if resource not in ("", "none")]
    are_gpus = [resource.partition(":")[0] == "gpu" for resource in others]
    if any(option.startswith("gpus") for option in extra) or ("gres" in extra and any(are_gpus)):
        return extra.get("gres")
    return ",".join([f"gpu:{gpus}", *(each for each, is_gpu in zip(others, are_gpus, strict=True) if not is_gpu)])


def request(config: Slurm, agent: str) -> Request:
    own = config.per_agent.get(agent, {})
    only_keys(f"executor.per_agent.{agent}", own, RESOURCES)
    merged = asdict(config) | own
    if not isinstance(merged["setup"], list) or not isinstance(merged["sbatch"], dict):
        raise InputError("executor.setup must be a list of shell lines, and executor.sbatch a mapping of options.")
    extra, limit = _extra(config.sbatch | merged["sbatch"]), merged["timeout_min"]
    if limit is None and "SBATCH_TIMELIMIT" not in os.environ:
        limit = USUAL_MINUTES
    minutes = None if limit is None else math.ceil(number("executor.timeout_min", limit, 0))
    memory, gpus = merged["mem_gb"], whole("executor.gpus", merged["gpus"], 0)
    usual = {key: _one_line(f"executor.{key}", merged[key]) for key in ("partition", "account", "qos")} | {
        "time": minutes,
        "nodes": 1,
        "ntasks-per-node": 1,
        "cpus-per-task": whole("executor.cpus", merged["cpus"]),
        "mem": None if memory is None else f"{math.ceil(number('executor.mem_gb', memory, 0) * 1024)}M",
        "open-mode": "append",
    }
    _give_way_to_rivals(usual, extra)
    if gpus:
        extra["gres"] = _with_gpus(gpus, extra)
    clusters = str(extra.pop("clusters", None) or extra.pop("cluster", None) or commands.users_clusters())
    options = {key: value for key, value in (usual | extra).items() if value is not None}
    options |= _for_going_on(minutes, extra)
    return Request(options, [str(line) for line in merged["setup"]], clusters)


def check(config: Slurm, agents: Collection[str], folder: Path) -> None:
    only_keys("executor.per_agent", config.per_agent, agents)
    number("executor.poll_seconds", config.poll_seconds, 0)
    number("executor.grace_seconds", config.grace_seconds, 0, zero=True)
    if config.max_array_size is not None:
        whole("executor.max_array_size", config.max_array_size)
    for agent in agents:
        request(config, agent)
    if re.search(r"[%\\]", str(folder)) or not str(folder).isprintable():
        raise InputError(f"SLURM cannot keep logs under {str(folder)!r}: choose a path with no %, \\ or line break.")
