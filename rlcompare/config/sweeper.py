"""Read a sweep with `hydra/sweeper=rlcompare` as one study, whose agents are another Hydra app's swept combinations."""

import inspect
import itertools
import json
import os
import shlex
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from msgspec.structs import replace
from omegaconf import OmegaConf

from rlcompare.agents import named_files
from rlcompare.agents.sources import describe_source
from rlcompare.config import unknown_keys
from rlcompare.config.hydra_errors import hydra_errors
from rlcompare.config.resolved_values import resolved_values, texts_in
from rlcompare.config.scores import Scoring, failed_score, scoring
from rlcompare.config.validating import extended_folder, out_folder, shared_settings
from rlcompare.controllers.registry import DEFAULT, DEFAULT_OVER_ENVS, Choice, importing_from
from rlcompare.errors import InputError, one_of, only_keys, other_name, whole
from rlcompare.executors.launcher import loaded_in_this_process
from rlcompare.spec.design import Agent, Design, EnvDesign
from rlcompare.spec.encoding import convert, plain
from rlcompare.spec.env import Env
from rlcompare.spec.job import EnvRequest, Spec
from rlcompare.spec.measurements import Evaluation
from rlcompare.spec.records import Source
from rlcompare.spec.score import RETURN
from rlcompare.spec.settings import CheckedAgent, Launcher, Settings

KEYS = [
    "_target_",
    "params",
    "controller",
    "seed_key",
    "score_key",
    "score",
    "require",
    "extends",
    "max_cpu_hours",
    "env_key",
    "seed",
    "name",
    "root",
    "out",
    "failed_score",
    "failed_scores",
    "keep_runs",
    "version",
    "retries",
    "report",
]
Agents = dict[str, list[str]]  # The overrides of each agent, by its name.


def _envs(combinations: list[list[str]], env_key: object) -> dict[str, Agents]:
    """Group the agents by their value of `env_key`. Without an `env_key`, there is one env, whose name is ""."""
    if env_key is None:
        return {"": _agents(combinations)}
    keys = [override.partition("=")[0].lstrip("+") for override in combinations[0]]
    place = keys.index(one_of("hydra.sweeper.env_key", env_key, keys))
    by_env: dict[str, list[list[str]]] = {}
    for each in combinations:
        by_env.setdefault(each[place].partition("=")[2].strip("'\"") or "''", []).append(each)
    if len({len(own) for own in by_env.values()}) > 1:
        raise InputError(f"The sweep lists {max(by_env, key=lambda env: len(by_env[env]))} twice.")
    return {env: _agents(own) for env, own in by_env.items()}


def _about_swept_envs(combinations: list[list[str]]) -> list[str]:
    swept = [
        column[0].partition("=")[0].lstrip("+") for column in zip(*combinations, strict=True) if len(set(column)) > 1
    ]
    return [
        f"Warning: each value of {key} counts as another agent. If they are envs, add hydra.sweeper.env_key={key}."
        for key in swept
        if key.partition(".")[0] == "env" or other_name(key.rpartition(".")[2], ["env"])
    ]


def _agents(combinations: list[list[str]]) -> Agents:
    """Name each combination by what varies, and return the overrides under each name.

    If one key is swept, the name is its value. If several are, the name lists key=value for each.
    """
    swept = [i for i, column in enumerate(zip(*combinations, strict=True)) if len(set(column)) > 1]
    if not swept:
        raise InputError("Nothing is swept, and a study compares at least two agents. Add a sweep, as in algo=sac,ppo.")
    names = [
        ",".join(each[i].lstrip("+") for i in swept) if len(swept) > 1 else each[swept[0]].partition("=")[2]
        for each in combinations
    ]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The sweep lists {repeated[0]} twice.")
    return dict(zip(names, combinations, strict=True))


def _agent_settings(sweeper: Any, overrides: list[str], options: dict[str, Any]) -> Agent:
    """Return an agent whose settings are the job's whole config, so that editing a YAML file makes another agent.

    Interpolations are left unresolved, because one may give the current time.
    """
    seed_key = options["seed_key"]
    key = seed_key.lstrip("+")
    if any(override.lstrip("+").startswith(f"{key}=") for override in overrides):
        raise InputError(f"rlcompare chooses {key} for each run. Leave it out, and set hydra.sweeper.seed instead.")
    load = sweeper.hydra_context.config_loader.load_sweep_config
    load(sweeper.config, overrides)
    try:
        with hydra_errors():
            config: Any = OmegaConf.to_container(load(sweeper.config, [*overrides, f"{seed_key}=0"]), enum_to_str=True)
    except InputError:
        raise InputError(
            f"The app's config has no key {key!r}. Name its seed with hydra.sweeper.seed_key=KEY."
        ) from None
    del config["hydra"]
    as_json = json.loads(json.dumps(config, default=str), parse_constant=str)
    optional = {name: options[name] for name in ("version", "score_key") if options.get(name) is not None}
    return Agent({"config": as_json, "seed_key": key} | optional)


def _scoring(options: dict[str, Any], env: str, own_failed_score: object) -> Scoring:
    """Read the sweep's scores. A metric is a key of the app's result, and `score_key` names the key of the return."""
    controller, given = options["controller"], options.get("score")
    if not controller.get("name") and not controller.get("_target_"):
        controller = controller | {"name": DEFAULT_OVER_ENVS if env else DEFAULT}
    choice = Choice(controller).requiring(options.get("require")).completed()
    shared_failed_score = options["failed_score"] if own_failed_score is None else own_failed_score
    found = scoring("final" if given is None else given, None, choice, shared_failed_score)
    if rules := [score.rule for score in found.scores.values() if score.rule != "final"]:
        raise InputError(f"score={rules[0]} needs a learning curve, and a swept app returns only its final numbers.")
    return found


def _design(sweeper: Any, options: dict[str, Any], env: str, agents: Agents, scores: Scoring) -> Design:
    app = str(options["name"] or sweeper.config.hydra.job.name)
    part = EnvDesign(
        env=Env(env, {"app": app}, []) if env else Env(app, {}, []),
        steps=None,
        episodes=None,
        evaluation=Evaluation(),
        score=scores.first,
        agents={name: _agent_settings(sweeper, overrides, options) for name, overrides in agents.items()},
        scores=scores.if_several,
    ).with_scores(lambda score: replace(score, is_only_logged=score.metric != RETURN))
    design = Design([part], whole("hydra.sweeper.seed", options["seed"], 0), scores.controller)
    return convert(plain(design), Design, "The design")


def _settings(options: dict[str, Any]) -> Settings:
    search = list(dict.fromkeys(map(os.path.abspath, sys.path)))
    executor = Launcher(lookahead=0, retries=whole("hydra.sweeper.retries", options["retries"], 0))
    settings = shared_settings(options, executor, shlex.join(["python", *sys.argv]))
    return replace(settings, import_paths=[os.getcwd(), *search[:1]], search=search)


def _source(sweeper: Any, settings: Settings) -> Source:
    file = inspect.getsourcefile(inspect.unwrap(sweeper.task_function))
    loaded = loaded_in_this_process(tuple(settings.search)).files()
    return describe_source([str(Path(file).resolve())] if file else [], loaded)


def _with_its_values(source: Source, sweeper: Any, overrides: list[str], agent: Agent, settings: Settings) -> Source:
    """Return the app's source with the other inputs of one agent: its interpolated values and the files it names."""
    config = sweeper.hydra_context.config_loader.load_sweep_config(sweeper.config, overrides)
    loaded = loaded_in_this_process(tuple(settings.search))
    named = {loaded.name(path): path for path in named_files.in_settings(texts_in(config))}
    return replace(source, values=resolved_values(config) | agent.unhashed_values(), named=named)


def _unread_keys(sweeper: Any, options: dict[str, Any]) -> list[str]:
    known = [f"hydra.sweeper.{key}" for key in (*KEYS, *unknown_keys.CONTROLLER_KEYS)]
    extra = {f"hydra.sweeper.{key}": value for key, value in options.items() if key not in KEYS}
    return unknown_keys.unread(extra, OmegaConf.to_container(sweeper.config), known)


def _gives_mappings(override: Override) -> bool:
    values = override.sweep_iterator() if override.is_discrete_sweep() else [override.value()]
    return all(isinstance(value, dict) for value in values)


def expand(sweeper: Any, arguments: list[str]) -> list[list[str]]:
    """List the overrides of each combination of a sweep."""
    in_config = [f"{key}={values}" for key, values in (sweeper.config.hydra.sweeper.params or {}).items()]
    parser = OverridesParser.create(config_loader=sweeper.hydra_context.config_loader)
    by_key: dict[str, list[Override]] = {}
    for override in parser.parse_overrides([*in_config, *arguments]):
        earlier = by_key.setdefault(override.get_key_element(), [])
        # Hydra merges mappings, so each of several counts. Any other value replaces what came before it.
        if not all(map(_gives_mappings, [*earlier, override])):
            earlier.clear()
        earlier.append(override)
    choices = [BasicSweeper.split_arguments([each], None)[0] for own in by_key.values() for each in own]
    return [[word for (word,) in combination] for combination in itertools.product(*choices)]


@dataclass(frozen=True)
class Sweep:
    """A sweep of another Hydra app, as a study.

    Attributes:
        checked: The app's code, and the resolved values of each agent's config, by the id of its env.
        overrides: The overrides of each agent, by the id of its env.
    """

    spec: Spec
    checked: dict[str, dict[str, CheckedAgent]]
    overrides: dict[str, Agents]
    seed_key: str


def read_sweep(sweeper: Any, arguments: list[str], warn: Callable[[str], None]) -> Sweep:
    with hydra_errors():
        options: Any = OmegaConf.to_container(sweeper.config.hydra.sweeper, resolve=True)
        combinations, env_key = expand(sweeper, arguments), options.get("env_key")
        for warning in _unread_keys(sweeper, options) + ([] if env_key else _about_swept_envs(combinations)):
            warn(warning)
        envs, settings = _envs(combinations, env_key), _settings(options)
        source, requests, overrides = _source(sweeper, settings), {}, {}
        checked: dict[str, dict[str, CheckedAgent]] = {}
        own_scores = options.get("failed_scores") or {}
        only_keys("hydra.sweeper.failed_scores", own_scores, envs)
        for env, agents in envs.items():
            with importing_from([os.getcwd()]):
                scores = _scoring(options, env, own_scores.get(env))
                design = _design(sweeper, options, env, agents, scores)
            (part,) = design.envs
            own_score = failed_score(f"hydra.sweeper.failed_scores.{env}", own_scores.get(env))
            requests[part.env.id] = EnvRequest(design, failed_score=own_score, own_failed_scores=scores.failed_scores)
            overrides[part.env.id] = agents
            checked[part.env.id] = {
                name: CheckedAgent(
                    _with_its_values(source, sweeper, [*words, f"{options['seed_key']}=0"], part.agents[name], settings)
                )
                for name, words in agents.items()
            }
        spec = Spec(requests, settings, out_folder(options), extended_folder(options))
        return Sweep(spec, checked, overrides, options["seed_key"])
