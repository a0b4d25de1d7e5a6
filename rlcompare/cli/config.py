"""A composed config becomes a validated `Design` and `Settings`, once."""

import json
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from rlcompare.cli import unknown_keys
from rlcompare.cli.executors import EXECUTORS
from rlcompare.cli.keys import folder
from rlcompare.cli.overrides import check_agents
from rlcompare.compat import require_posix
from rlcompare.controllers.registry import Choice, importing_from
from rlcompare.errors import InputError, flag, number, one_of, whole
from rlcompare.evidence.design import (
    Agent,
    Design,
    Env,
    Evaluation,
    SuiteDesign,
    design_if_sound,
    differences,
    suite_of,
)
from rlcompare.evidence.encoding import convert, digest, plain
from rlcompare.executors.pool import Pool
from rlcompare.executors.preflight import preflight
from rlcompare.study.files import slug
from rlcompare.study.places import study_folder
from rlcompare.study.settings import Launcher, Live, Local, Settings, Slurm
from rlcompare.study.starting import Start
from rlcompare.training import live
from rlcompare.training.envs import specs
from rlcompare.training.sources import RECIPE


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


def _evaluation(given: Any) -> Evaluation:
    config = _group("evaluation", given, unknown_keys.EVALUATION_KEYS)
    checkpoint, metric = str(config["checkpoint"]), config["metric"] or "return"
    if not re.fullmatch(r"final|best|last:[1-9]\d*", checkpoint):
        raise InputError(f"evaluation.checkpoint is {checkpoint!r}, but must be final, best or last:K, as in last:5.")
    if not isinstance(metric, str):
        raise InputError(f"evaluation.metric must be return, success, length or a key of info, not {metric!r}.")
    return Evaluation(
        deterministic=flag("evaluation.deterministic", config["deterministic"]),
        checkpoint="final" if checkpoint == "last:1" else checkpoint,
        metric=None if metric == "return" else metric,
        curve_points=whole("evaluation.curve_points", config["curve_points"], 0, 100_000),
        curve_episodes=whole("evaluation.curve_episodes", config["curve_episodes"], 1, 100_000),
    )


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
    as_preset = as_preset and config["evaluation"].get("metric") in (None, "return")
    return choice.with_options(choice.kind().options_for_env(choice.options, env["score_range"], as_preset))


def _agents(config: Any, maximize: bool) -> dict[str, Agent]:
    check_agents(config)
    agents = {str(name): Agent(settings) for name, settings in config.items()}
    for agent in agents.values():
        if agent.score_rule == "best" and not maximize:  # Another rule, and so other runs.
            agent.config["score_rule"] = "least"
    return {name: Agent(a.config | {"recipe": RECIPE}) if a.is_built_in else a for name, a in agents.items()}


def _check_checkpoint(design: Design) -> None:
    evaluation, key = design.evaluation, f"evaluation.checkpoint={design.evaluation.checkpoint}"
    if evaluation.checkpoint == "best":
        others = [name for name, agent in design.agents.items() if agent.kind != "sb3" and agent.score_rule != "best"]
    else:
        others = [name for name, agent in design.agents.items() if not agent.is_built_in and not agent.score_rule]
    if evaluation.checkpoint != "final" and others:
        rule = "score_rule=best" if evaluation.checkpoint == "best" else "a score_rule"
        raise InputError(f"{key} works only for SB3's agents and for commands with {rule}, and {others[0]} is neither.")
    if evaluation.checkpoint == "best" and evaluation.metric and not design.controller.maximize:
        raise InputError(
            f"{key} keeps the highest {evaluation.metric}, and controller.maximize=false wants the lowest."
        )
    for name, most in (("evaluation.curve_points", evaluation.curve_points), ("episodes", design.episodes)):
        if evaluation.last > max(most or 0, 1):
            raise InputError(f"{key} needs {name} of at least {evaluation.last}, and it is {most}.")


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


def _as_first_stored(given: Design, resolved: Design, root: Path, out: Path | None) -> Design:
    """A study of format 1 may lack settings that are written out today, such as its policy. It goes on as it began."""
    unresolved = replace(given, env=resolved.env)
    stored = design_if_sound(out or study_folder(root, unresolved))
    return unresolved if stored is not None and not differences(stored, unresolved) else resolved


def _design(config: dict[str, Any]) -> Design:
    env = _group("env", config["env"], unknown_keys.ENV_KEYS)
    controller = _controller(config, env)
    agents = _agents(config["agents"], controller.maximize)
    design = Design(
        env=_env(env),
        steps=whole("steps", config["steps"], 1, 1e12),
        episodes=whole("episodes", config["episodes"], 1, 1e6),
        evaluation=_evaluation(config["evaluation"]),
        seed=whole("seed", config["seed"], 0),
        agents=agents,
        controller=controller,
    )
    _check_checkpoint(design)
    try:
        free_form = [design.env.kwargs, design.env.wrappers, design.controller.config]
        json.dumps([*free_form, *(agent.config for agent in agents.values())], allow_nan=False)
        # What is compared with a stored design later must have been through JSON too.
        return convert(plain(design), Design, "The design")
    except (TypeError, ValueError):
        raise InputError("Settings must be finite numbers, text, lists or mappings; for infinity, use 1e30.") from None


def shared_settings(config: dict[str, Any], executor: Local | Slurm | Launcher, command: str) -> Settings:
    """Those that the main job and the sweeper plugin have in common."""
    failed_score = config["failed_score"]
    return Settings(
        root=folder("root", config["root"]),
        executor=executor,
        failed_score=None if failed_score is None else number("failed_score", failed_score),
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


def _resolved(config: dict[str, Any], design: Design, settings: Settings, pool: Pool) -> tuple[Design, Settings]:
    pool.threads = settings.executor.threads
    demo = {
        key: whole(f"budget.{key}", config["budget"].get(key), 0)
        for key in ("learning_starts", "rollout")
        if settings.demo
    }
    return preflight(pool, design, settings, gymnasium=flag("env.gymnasium", config["env"].get("gymnasium")), demo=demo)


def _shown_names(designs: Mapping[str, Design]) -> dict[str, str]:
    """An env goes by its id, as it would alone, unless another has the same."""
    tasks: dict[str, str] = {}
    for name, design in designs.items():
        if (first := tasks.setdefault(design.env.task, name)) != name:
            raise InputError(f"envs lists {first} and {name}, which are both {design.env.id}. An env counts once.")
    ids = [design.env.id for design in designs.values()]
    names = {name: env_id if ids.count(env_id) == 1 else name for name, env_id in zip(designs, ids, strict=True)}
    return names if len(set(names.values())) == len(names) else {name: name for name in designs}


def _suite_design(designs: Mapping[str, Design]) -> SuiteDesign:
    """`shared_seeds` may name the envs as they are listed."""
    names, choice = _shown_names(designs), next(iter(designs.values())).controller
    groups = choice.options.get("shared_seeds")
    if isinstance(groups, list) and all(isinstance(group, list) for group in groups):
        choice = choice.with_options({"shared_seeds": [[names.get(str(env), env) for env in each] for each in groups]})
    return suite_of({names[name]: replace(design, controller=choice) for name, design in designs.items()})


def _suite(resolved: Mapping[str, tuple[Design, Settings]], out: Path | None) -> Start:
    names = _shown_names({name: design for name, (design, _) in resolved.items()})
    each = [settings for _, settings in resolved.values()]
    settings = replace(
        each[0],
        sources={},
        env_sources={names[name]: own.sources for name, (_, own) in resolved.items()},
        engines={names[name]: own.engines[""] for name, (_, own) in resolved.items()},
        restarts={names[name]: own.restarts[""] for name, (_, own) in resolved.items()},
        search=list(dict.fromkeys(folder for own in each for folder in own.search)),
        preload=list(dict.fromkeys(module for own in each for module in own.preload)),
    )
    return Start.checked(_suite_design({name: design for name, (design, _) in resolved.items()}), settings, out)


def out_of_one_env(out: Path | None, name: str, names: Collection[str]) -> Path | None:
    """Where each of several envs has a study of its own."""
    if out is None or len(names) == 1:
        return out
    if (out / "design.json").exists():
        raise InputError(f"{out} holds a study with another design. Choose another out=FOLDER.")
    is_unique = [slug(each).lower() for each in names].count(slug(name).lower()) == 1
    return out / "envs" / (slug(name) if is_unique else f"{slug(name)}-{digest(name)[:6]}")


def prepare(configs: Mapping[str, dict[str, Any]], command: str, config_dirs: list[str], pool: Pool) -> list[Start]:
    """From a config for each env: one study over them all, or one for each. Nothing is written."""
    require_posix()
    first, import_paths = next(iter(configs.values())), [os.getcwd(), *config_dirs]
    if missing := [key for key in (*unknown_keys.PLAIN_KEYS, *unknown_keys.GROUPS) if key not in first]:
        raise InputError(f"The config has no {missing[0]}, and a study needs it.")
    settings, out = _settings(first, command, import_paths), out_folder(first)
    with importing_from(import_paths):
        designs = {name: _design(config) for name, config in configs.items()}
        if len({tuple(design.agents) for design in designs.values()}) > 1:
            raise InputError("Every env must have the same agents.")
        is_suite = next(iter(designs.values())).controller.kind().over_envs
        for study in [_suite_design(designs)] if is_suite else designs.values():
            study.method().new_controller()
            EXECUTORS[first["executor"]["name"]].check(study, settings.executor, out or settings.root)
    resolved = {name: _resolved(configs[name], design, settings, pool) for name, design in designs.items()}
    with importing_from(import_paths):
        if is_suite:
            return [_suite(resolved, out)]
    names, starts = _shown_names({name: design for name, (design, _) in resolved.items()}), []
    for name, (design, own) in resolved.items():
        place = out_of_one_env(out, names[name], names.values())
        starts.append(Start.checked(_as_first_stored(designs[name], design, own.root, place), own, place))
    return starts
