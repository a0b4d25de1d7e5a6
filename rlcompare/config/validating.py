"""Check a resolved config, and turn it into typed records."""

import dataclasses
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
from rlcompare.config.scores import Scoring, evaluation_env, failed_score, scoring
from rlcompare.config.search import is_alone, search_request
from rlcompare.controllers.registry import Choice, importing_from
from rlcompare.errors import InputError, flag, folder, number, one_of, whole
from rlcompare.evaluation.envs import specs
from rlcompare.running.executors import EXECUTORS
from rlcompare.spec.design import Agent, Design, EnvDesign, studies_of
from rlcompare.spec.encoding import convert, plain
from rlcompare.spec.env import Env
from rlcompare.spec.job import EnvRequest, Spec
from rlcompare.spec.measurements import Evaluation
from rlcompare.spec.score import RETURN, Rule, Score
from rlcompare.spec.settings import Launcher, Live, Local, Settings, Slurm
from rlcompare.spec.style import checked_style


def _group(name: str, config: Any, known: Collection[str]) -> dict[str, Any]:
    """Check that a config group has only `known` keys, and return it with None for each key that it lacks."""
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


def _controller(config: dict[str, Any]) -> Choice:
    if not isinstance(config["controller"], dict):
        raise InputError("controller must name a controller, as in controller=adastop.")
    return Choice(config["controller"]).requiring(config.get("require")).completed()


def _check_score(part: EnvDesign, rule: Rule) -> None:
    """Refuse a score rule that the study's budget or evaluation settings cannot support.

    The evaluation settings are checked only if some agent is built in, since a user's own agent reports its own curve.
    """
    if rule.kind == "at" and rule.amount > (part.steps or 0):
        raise InputError(f"score={rule} is beyond the budget of steps={part.steps}.")
    if not any(agent.is_built_in for agent in part.agents.values()):
        return
    least = {"last": {"evaluation.curve_points": rule.amount, "episodes": rule.amount}}
    least["area"] = least["reach"] = {"evaluation.curve_points": 2}
    given = {"evaluation.curve_points": part.evaluation.curve_points, "episodes": part.episodes or 0}
    for key, needed in least.get(rule.kind, {}).items():
        if given[key] < needed:
            raise InputError(f"score={rule} needs {key} of at least {needed:.0f}, and it is {given[key]}.")


def _check_other_env(part: EnvDesign, score: Score) -> None:
    """Refuse a score on a different env if some agent does not provide the policies to evaluate there."""
    if score.other_env is None:
        return
    for name, agent in part.agents.items():
        if agent.is_recorded or "command" in agent.config:
            raise InputError(
                f"A score on {score.other_env.description} needs each agent's policy, and {name} gives only numbers."
            )
        if not agent.is_built_in and score.rule != "final":
            raise InputError(
                f"score={score.rule} on {score.other_env.description} needs the policies along the training, and "
                f"{name} can return only its final one. Use score=final there."
            )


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


def _scoring(config: dict[str, Any]) -> Scoring:
    """Read an env's scores and controller, and fill in the controller's options that depend on the env."""
    env = _group("env", config["env"], unknown_keys.ENV_KEYS)
    evaluation = _group("evaluation", config["evaluation"], unknown_keys.EVALUATION_KEYS)
    shared_failed_score = config["failed_score"] if env["failed_score"] is None else env["failed_score"]

    def read_env(key: str, own: Any) -> Env | None:
        key, given = ("evaluation.env", evaluation["env"]) if own is None else (key, own)
        return evaluation_env(key, given, _env(env))

    found = scoring(evaluation["checkpoint"], evaluation["metric"], _controller(config), shared_failed_score, read_env)
    is_a_return = found.first.metric == RETURN and found.first.parsed_rule.kind != "reach" and not found.first.other_env
    as_preset = is_a_return and config["steps"] == env["steps"] and not env["kwargs"] and not env["wrappers"]
    choice = found.controller
    choice = choice.with_options(choice.kind().options_for_env(choice.options, env["score_range"], as_preset))
    return dataclasses.replace(found, controller=choice)


def _in_blocks(part: EnvDesign) -> EnvDesign:
    """Adapt an env's design to an evaluation of trained policies, in which each run is a block of episodes.

    A user's own env may be slow, so it gets smaller blocks.
    """
    if not all(agent.is_a_policy for agent in part.agents.values()):
        raise InputError("controller=paired compares trained policies, and trains nothing. Use rlcompare evaluate.")
    for score in part.question.scores:
        if score.rule != "final":
            raise InputError(f"score={score.rule} needs a learning curve, and a trained policy has none.")
    evaluation = Evaluation(part.evaluation.deterministic, n_envs=part.evaluation.n_envs)
    return replace(part, steps=0, episodes=10 if part.env.has_independent_copies else 5, evaluation=evaluation)


def _design(config: dict[str, Any], scores: Scoring) -> Design:
    env = _group("env", config["env"], unknown_keys.ENV_KEYS)
    evaluation = _group("evaluation", config["evaluation"], unknown_keys.EVALUATION_KEYS)
    controller = scores.controller
    check_agents(config["agents"], least=1 if is_alone(config) else 2)
    part = EnvDesign(
        env=_env(env),
        steps=whole("steps", config["steps"], 1, 1e12),
        episodes=whole("episodes", config["episodes"], 1, 1e6),
        evaluation=_evaluation(evaluation),
        score=scores.first,
        agents={str(name): Agent(settings) for name, settings in config["agents"].items()},
        scores=scores.if_several,
    )
    if controller.takes_episodes:
        part = _in_blocks(part)
    agents = {
        name: trainer_of(agent).complete(agent, part, scores.maximizes_the_metric)
        for name, agent in part.agents.items()
    }
    for score in scores.scores.values():
        _check_score(part, score.parsed_rule)
        _check_other_env(part, score)
    design = Design([replace(part, agents=agents)], whole("seed", config["seed"], 0), controller)
    try:
        free_form = [part.env.kwargs, part.env.wrappers, controller.config]
        free_form += [score.other_env.kwargs for score in scores.scores.values() if score.other_env]
        json.dumps([*free_form, *(agent.config for agent in agents.values())], allow_nan=False)
        # Pass the design through JSON, so that it can later be compared with a stored design, which has been too.
        return convert(plain(design), Design, "The design")
    except (TypeError, ValueError):
        raise InputError("Settings must be finite numbers, text, lists or mappings; for infinity, use 1e30.") from None


def _handled_by(given: Any, agents: Collection[str]) -> tuple[str, ...]:
    if given is None:
        return ()
    names = given if isinstance(given, list) else [given]
    return tuple(one_of("A name in env.handled_by", name, agents) for name in names)


def shared_settings(config: dict[str, Any], executor: Local | Slurm | Launcher, command: str) -> Settings:
    """Read the settings that the main job and the sweeper plugin have in common."""
    hours = config.get("max_cpu_hours")
    return Settings(
        root=folder("root", config["root"]),
        executor=executor,
        failed_score=failed_score(executor.key("failed_score"), config["failed_score"]),
        keep_runs=flag("keep_runs", config["keep_runs"]),
        report=flag("report", config["report"]),
        require=config.get("require"),
        max_cpu_hours=None if hours is None else number(executor.key("max_cpu_hours"), hours, 0),
        command=command,
        cwd=os.getcwd(),
    )


def out_folder(config: dict[str, Any]) -> Path | None:
    return None if config["out"] is None else folder("out", config["out"])


def extended_folder(config: dict[str, Any]) -> Path | None:
    given = config.get("extends")
    if isinstance(given, dict | list | bool) or given == "":
        raise InputError(f"extends must be the folder of a finished study, not {given!r}.")
    return None if given is None else Path(str(given)).expanduser()


def _settings(config: dict[str, Any], command: str, import_paths: list[str]) -> Settings:
    settings = replace(
        shared_settings(config, _executor(config["executor"]), command),
        save_models=flag("save_models", config["save_models"]),
        demo=bool(config["budget"].get("demo")),
        import_paths=import_paths,
    )
    return replace(settings, live=_live(config.get("live"), settings.root))


def _env_request(config: dict[str, Any]) -> EnvRequest:
    scores = _scoring(config)
    design, budget, demo = _design(config, scores), config["budget"], {}
    if design.is_an_evaluation and (scores.failed_scores or config["env"].get("failed_score") is not None):
        raise InputError("rlcompare evaluate takes no failed_score. A policy that fails halts the evaluation.")
    if budget.get("demo"):
        demo = {key: whole(f"budget.{key}", budget.get(key), 0) for key in ("learning_starts", "rollout")}
    env = config["env"]
    return EnvRequest(
        design,
        gymnasium=flag("env.gymnasium", env.get("gymnasium")),
        demo=demo,
        handled_by=_handled_by(env.get("handled_by"), design.agents),
        failed_score=failed_score("An env's failed_score", env.get("failed_score")),
        own_failed_scores=scores.failed_scores,
    )


def validated(configs: Mapping[str, dict[str, Any]], command: str, config_dirs: list[str]) -> Spec:
    """Check the resolved config of each env, and return the `Spec`. Checks that need a worker come later."""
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
            has_uncounted_runs = any(agent.is_recorded for agent in design.envs[0].agents.values())
            if not has_uncounted_runs and not is_alone(first):
                design.method().new_controller()
            EXECUTORS[first["executor"]["name"]].check(design, settings.executor, out or settings.root)
        search = search_request(first, [env.design for env in envs.values()])
    if isinstance(settings.executor, Slurm) and settings.executor.mode == "manual":
        if settings.max_cpu_hours:
            raise InputError(
                "max_cpu_hours cannot limit a job array that you submit yourself. Use executor.mode=unattended."
            )
        if search is not None:
            raise InputError("A search cannot be planned in advance as a job array. Use executor.mode=unattended.")
    if is_alone(first) and settings.require:
        raise InputError("rlcompare tune compares nothing, so it takes no require. Leave out the word tune.")
    parts = [env.design.envs[0] for env in envs.values()]
    other_names = [*envs, *(part.label for part in parts), *parts[0].scores]
    settings = replace(settings, style=checked_style(first.get("style"), list(parts[0].agents), other_names))
    return Spec(envs, settings, out, extended_folder(first), search)
