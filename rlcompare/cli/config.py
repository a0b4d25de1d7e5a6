"""A composed config becomes a validated `Design` and `Settings`, once."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

from rlcompare.cli.keys import folder
from rlcompare.cli.overrides import check_agents
from rlcompare.controllers import registry
from rlcompare.errors import InputError, flag, number, one_of, only_keys, whole
from rlcompare.executors.pool import Pool
from rlcompare.executors.preflight import preflight
from rlcompare.executors.slurm import options as slurm_options
from rlcompare.executors.slurm.commands import require_slurm
from rlcompare.study.design import Design, Settings
from rlcompare.study.study import Study
from rlcompare.training.sources import RECIPE

COMMON_KEYS = ("name", "workers", "threads", "lookahead", "timeout_min", "retries")
EXECUTOR_KEYS = {"local": COMMON_KEYS, "slurm": (*COMMON_KEYS, *slurm_options.KEYS)}


def _env(config: Any) -> dict[str, Any]:
    only_keys("env", config, ("id", "kwargs", "wrappers", "gymnasium", "steps", "score_range"))
    if not isinstance(config["id"], str) or not isinstance(config["kwargs"], dict):
        raise InputError("env must be a preset or a Gymnasium id, and env.kwargs a mapping.")
    wrappers = config["wrappers"]
    if not isinstance(wrappers, list) or not all(
        isinstance(each, str) or (isinstance(each, dict) and "_target_" in each) for each in wrappers
    ):
        raise InputError("env.wrappers must be a list of dotted paths, or of mappings with a _target_ and arguments.")
    return {key: config[key] for key in ("id", "kwargs", "wrappers")}


def _evaluation(config: Any) -> dict[str, Any]:
    only_keys("evaluation", config, ("deterministic", "checkpoint", "curve_points", "curve_episodes"))
    return {
        "deterministic": flag("evaluation.deterministic", config["deterministic"]),
        "checkpoint": one_of("evaluation.checkpoint", config["checkpoint"], ("final", "best")),
        "curve_points": whole("evaluation.curve_points", config["curve_points"], 0, 100_000),
        "curve_episodes": whole("evaluation.curve_episodes", config["curve_episodes"], 1, 100_000),
    }


def _executor(config: dict[str, Any]) -> dict[str, Any]:
    only_keys("executor", config, EXECUTOR_KEYS[one_of("executor", config.get("name"), EXECUTOR_KEYS)])
    checked = dict(config)
    for key, least in (("workers", 1), ("lookahead", 0), ("threads", 1), ("retries", 0)):
        if config[key] is not None or key in ("threads", "retries"):
            checked[key] = whole(f"executor.{key}", config[key], least, 100_000)
    if config["timeout_min"] is not None:
        number("executor.timeout_min", config["timeout_min"], 0)
    return checked


def _controller(config: dict[str, Any]) -> dict[str, Any]:
    """A preset's range fits its full budget; for a short one it is so wide that the bound would be of no use."""
    controller, env = registry.complete(config["controller"]), config["env"]
    if controller["name"] == "pac" and controller["score_range"] is None and controller["sigma"] is None:
        as_preset = config["steps"] == env["steps"] and not env["kwargs"] and not env["wrappers"]
        if controller["bound"] != "student" and (as_preset or controller["bound"]):
            controller["score_range"] = env["score_range"]
    return controller


def _design(config: dict[str, Any]) -> Design:
    check_agents(config["agents"])
    agents = {
        str(name): settings | ({"recipe": RECIPE} if "sb3" in settings or "sbx" in settings else {})
        for name, settings in config["agents"].items()
    }
    design = Design(
        env=_env(config["env"]),
        steps=whole("steps", config["steps"], 1, 1e12),
        episodes=whole("episodes", config["episodes"], 1, 1e6),
        evaluation=_evaluation(config["evaluation"]),
        seed=whole("seed", config["seed"], 0),
        agents=agents,
        controller=_controller(config),
    )
    if design.evaluation["checkpoint"] == "best" and (others := [a for a in agents if "sb3" not in agents[a]]):
        raise InputError(
            f"evaluation.checkpoint=best works only for SB3's built-in agents, and {others[0]} is not one."
        )
    design.new_controller()
    try:
        # What is compared with a stored design later must have been through JSON too.
        return Design(**json.loads(json.dumps(dataclasses.asdict(design), allow_nan=False)))
    except (TypeError, ValueError):
        raise InputError("Settings must be finite numbers, text, lists or mappings; for infinity, use 1e30.") from None


def shared_settings(config: dict[str, Any]) -> dict[str, Any]:
    """Those that the main job and the sweeper plugin have in common."""
    failed_score = config["failed_score"]
    return {
        "root": folder("root", config["root"]),
        "failed_score": None if failed_score is None else number("failed_score", failed_score),
        "keep_runs": flag("keep_runs", config["keep_runs"]),
        "report": flag("report", config["report"]),
    }


def _settings(config: dict[str, Any], command: str, import_paths: list[str]) -> Settings:
    return Settings(
        **shared_settings(config),
        executor=_executor(config["executor"]),
        save_models=flag("save_models", config["save_models"]),
        demo=bool(config["budget"].get("demo")),
        command=command,
        cwd=os.getcwd(),
        import_paths=[os.getcwd(), *import_paths],
    )


def _check_slurm(design: Design, executor: dict[str, Any], where: Path) -> None:
    slurm_options.check(executor, design.agents, where)
    if executor["mode"] != "attached" and not design.new_controller().plans_ahead:
        raise InputError(
            f"controller={design.controller['name']} chooses each run from the scores before it, so it cannot be laid "
            "out as an unattended array. Use executor.mode=attached."
        )
    require_slurm()


def prepare(config: dict[str, Any], command: str, import_paths: list[str], pool: Pool) -> Study:
    """The study that a config describes, with every check done and nothing written."""
    design, settings = _design(config), _settings(config, command, import_paths)
    out = None if config["out"] is None else folder("out", config["out"])
    gymnasium = flag("env.gymnasium", config["env"]["gymnasium"])
    if settings.executor["name"] == "slurm":
        _check_slurm(design, settings.executor, out or settings.root)
    pool.threads = settings.executor["threads"]
    checked = preflight(pool, design, settings, gymnasium=gymnasium)
    design = dataclasses.replace(design, env=design.env | {"id": checked.pop("env_id")})
    study = Study(design, dataclasses.replace(settings, **checked), out or settings.root / design.folder_name())
    study.check()
    return study
