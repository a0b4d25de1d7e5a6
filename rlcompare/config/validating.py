"""Check a resolved config, and turn it into typed records."""

import json
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from rlcompare.agents import live
from rlcompare.agents.registry import trainer_of
from rlcompare.compat import require_posix
from rlcompare.config import unknown_keys
from rlcompare.config.overrides import check_agents
from rlcompare.controllers.base import WORST
from rlcompare.controllers.registry import Choice, importing_from
from rlcompare.errors import InputError, flag, folder, is_number, number, one_of, whole
from rlcompare.evaluation.envs import specs
from rlcompare.running.executors import EXECUTORS
from rlcompare.spec.design import Agent, Design, Env, EnvDesign, studies_of
from rlcompare.spec.encoding import convert, plain
from rlcompare.spec.job import EnvRequest, Spec
from rlcompare.spec.measurements import Evaluation
from rlcompare.spec.score import FINAL, RETURN, SUM, Rule, Score, parse_rule
from rlcompare.spec.settings import FailedScore, Launcher, Live, Local, Settings, Slurm


def _group(name: str, config: Any, known: Collection[str]) -> dict[str, Any]:
    if not isinstance(config, dict):
        raise InputError(f"{name} must be a mapping with keys among: {', '.join(known)}. It is {config!r}.")
    for key in config.keys() - set(known):
        own = [f"{name}.{each}" for each in known]
        advice = unknown_keys.advice(f"{name}.{key}", own) or unknown_keys.advice(f"{name}.{key}")
        raise InputError(f"{name} has no key {key!r}.{advice or ' It has: ' + ', '.join(known)}")
    return dict.fromkeys(known) | config


def _env(config: dict[str, Any]) -> Env:
    if not isinstance(config["id"], str) or not isinstance(config["kwargs"], dict):
        raise InputError("env must be a preset or a Gymnasium id, and env.kwargs a mapping.")
    wrappers = specs("env.wrappers", config["wrappers"])
    if isinstance(config["version"], dict | list | bool):
        raise InputError(f"env.version must be a number or a word, not {config['version']!r}.")
    return Env(config["id"], config["kwargs"], wrappers, config["version"])


def _evaluation(config: dict[str, Any]) -> Evaluation:
    return Evaluation(
        deterministic=flag("evaluation.deterministic", config["deterministic"]),
        curve_points=whole("evaluation.curve_points", config["curve_points"], 0, 100_000),
        curve_episodes=whole("evaluation.curve_episodes", config["curve_episodes"], 1, 100_000),
        n_envs=None if config["n_envs"] is None else whole("evaluation.n_envs", config["n_envs"], 1, 1000),
    )


def _score(config: dict[str, Any], maximize: bool) -> Score:
    rule, metric = parse_rule("score", config["checkpoint"]), config["metric"] or RETURN
    if not isinstance(metric, str) or metric == SUM:
        raise InputError(f"metric must be return, success, length, a key of info or sum:KEY, not {metric!r}.")
    if rule.kind == "at":
        whole("The step of score=at:STEP", rule.amount)
    rule = FINAL if rule == Rule("last", 1) else rule
    return Score(str(rule), metric, lowest_is_best=rule.kind == "best" and not maximize)


def _executor(given: Any) -> Local | Slurm | Launcher:
    name = one_of("executor", given.get("name") if isinstance(given, dict) else given, EXECUTORS)
    kind = EXECUTORS[name].settings
    config = _group("executor", given, ["name", *kind.__struct_fields__])
    for key, least in (("workers", 1), ("lookahead", 0), ("threads", 1), ("retries", 0)):
        if config[key] is not None or key in ("threads", "retries"):
            config[key] = whole(f"executor.{key}", config[key], least, 100_000)
    for key in ("timeout_min", "snapshot_min"):
        if config[key] is not None:
            number(f"executor.{key}", config[key], 0)
    try:
        return msgspec.convert({key: config[key] for key in given}, kind, strict=False)
    except msgspec.ValidationError as error:
        problem, _, key = str(error).partition(" - at `$")
        raise InputError(f"executor{key.rstrip('`')} cannot be used: {problem}.") from None


def _controller(config: dict[str, Any], env: dict[str, Any]) -> Choice:
    if not isinstance(config["controller"], dict):
        raise InputError("controller must name a controller, as in controller=adastop.")
    choice = Choice(config["controller"]).completed()
    as_preset = config["steps"] == env["steps"] and not env["kwargs"] and not env["wrappers"]
    as_preset = as_preset and config["evaluation"].get("metric") in (None, RETURN)
    return choice.with_options(choice.kind().options_for_env(choice.options, env["score_range"], as_preset))


def _check_score(part: EnvDesign) -> None:
    """Refuse a score that these runs cannot have. A user's own agent has whatever curve it reports."""
    rule = part.score.parsed_rule
    if rule.kind == "at" and rule.amount > (part.steps or 0):
        raise InputError(f"score={rule} is beyond the budget of steps={part.steps}.")
    if not any(agent.is_built_in for agent in part.agents.values()):
        return
    least = {"last": {"evaluation.curve_points": rule.amount, "episodes": rule.amount}}
    least["area"] = {"evaluation.curve_points": 2}
    given = {"evaluation.curve_points": part.evaluation.curve_points, "episodes": part.episodes or 0}
    for key, needed in least.get(rule.kind, {}).items():
        if given[key] < needed:
            raise InputError(f"score={rule} needs {key} of at least {needed:.0f}, and it is {given[key]}.")


def _live(given: Any, root: Path) -> Live:
    config = _group("live", given or {}, Live.__struct_fields__)
    board, project = config["tensorboard"], config["wandb"]
    if isinstance(project, dict | list):
        raise InputError(f"live.wandb must be true, or the name of a project, not {project!r}.")
    chosen = Live(
        tensorboard=str(root / "tensorboard" if board is True else folder("live.tensorboard", board)) if board else "",
        wandb="rlcompare" if project is True else str(project or ""),
    )
    live.check(chosen)
    return chosen


def _design(config: dict[str, Any]) -> Design:
    env = _group("env", config["env"], unknown_keys.ENV_KEYS)
    evaluation = _group("evaluation", config["evaluation"], unknown_keys.EVALUATION_KEYS)
    controller = _controller(config, env)
    check_agents(config["agents"])
    part = EnvDesign(
        env=_env(env),
        steps=whole("steps", config["steps"], 1, 1e12),
        episodes=whole("episodes", config["episodes"], 1, 1e6),
        evaluation=_evaluation(evaluation),
        score=_score(evaluation, controller.maximize),
        agents={str(name): Agent(settings) for name, settings in config["agents"].items()},
    )
    agents = {name: trainer_of(agent).complete(agent, part, controller.maximize) for name, agent in part.agents.items()}
    _check_score(part)
    design = Design([replace(part, agents=agents)], whole("seed", config["seed"], 0), controller)
    try:
        free_form = [part.env.kwargs, part.env.wrappers, controller.config]
        json.dumps([*free_form, *(agent.config for agent in agents.values())], allow_nan=False)
        # What is compared with a stored design later must have been through JSON too.
        return convert(plain(design), Design, "The design")
    except (TypeError, ValueError):
        raise InputError("Settings must be finite numbers, text, lists or mappings; for infinity, use 1e30.") from None


def failed_score(key: str, value: Any) -> FailedScore | None:
    if value is None or value == "worst":
        return value
    if not is_number(value) or not abs(value) < WORST:
        raise InputError(f"{key} must be worst, or a number between -{WORST:g} and {WORST:g}, not {value!r}.")
    return float(value)


def _handled_by(given: Any, agents: Collection[str]) -> tuple[str, ...]:
    names = given if isinstance(given, list) else [] if given is None else [given]
    return tuple(one_of("A name in env.handled_by", name, agents) for name in names)


def shared_settings(config: dict[str, Any], executor: Local | Slurm | Launcher, command: str) -> Settings:
    """Read the settings that the main job and the sweeper plugin have in common."""
    return Settings(
        root=folder("root", config["root"]),
        executor=executor,
        failed_score=failed_score(executor.key("failed_score"), config["failed_score"]),
        keep_runs=flag("keep_runs", config["keep_runs"]),
        report=flag("report", config["report"]),
        command=command,
        cwd=os.getcwd(),
    )


def out_folder(config: dict[str, Any]) -> Path | None:
    return None if config["out"] is None else folder("out", config["out"])


def _settings(config: dict[str, Any], command: str, import_paths: list[str]) -> Settings:
    settings = replace(
        shared_settings(config, _executor(config["executor"]), command),
        save_models=flag("save_models", config["save_models"]),
        demo=bool(config["budget"].get("demo")),
        import_paths=import_paths,
    )
    return replace(settings, live=_live(config.get("live"), settings.root))


def _env_request(config: dict[str, Any]) -> EnvRequest:
    design, budget, demo = _design(config), config["budget"], {}
    if budget.get("demo"):
        demo = {key: whole(f"budget.{key}", budget.get(key), 0) for key in ("learning_starts", "rollout")}
    env = config["env"]
    return EnvRequest(
        design,
        gymnasium=flag("env.gymnasium", env.get("gymnasium")),
        demo=demo,
        handled_by=_handled_by(env.get("handled_by"), design.agents),
        failed_score=failed_score("An env's failed_score", env.get("failed_score")),
    )


def validated(configs: Mapping[str, dict[str, Any]], command: str, config_dirs: list[str]) -> Spec:
    """Check the resolved config of each env, as far as that needs no worker."""
    require_posix()
    first, import_paths = next(iter(configs.values())), [os.getcwd(), *config_dirs]
    if missing := [key for key in (*unknown_keys.PLAIN_KEYS, *unknown_keys.GROUPS) if key not in first]:
        raise InputError(f"The config has no {missing[0]}, and a study needs it.")
    settings, out = _settings(first, command, import_paths), out_folder(first)
    with importing_from(import_paths):
        envs = {name: _env_request(config) for name, config in configs.items()}
        if len({env.design.agents for env in envs.values()}) > 1:
            raise InputError("Every env must have the same agents.")
        for design in studies_of({name: env.design for name, env in envs.items()}).values():
            design.method().new_controller()
            EXECUTORS[first["executor"]["name"]].check(design, settings.executor, out or settings.root)
    return Spec(envs, settings, out)
