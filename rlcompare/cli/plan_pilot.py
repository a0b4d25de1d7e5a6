"""The model of the scores that `rlcompare plan` simulates: fitted to a pilot, or normal with a given effect size."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
from rich.console import Console

from rlcompare.analysis.judge import Request, comparable, of_first_score, unit_of_score
from rlcompare.analysis.planning import Model
from rlcompare.analysis.suite_planning import PilotEnv
from rlcompare.cli.keys import Arguments
from rlcompare.controllers.base import MOST_AGENTS
from rlcompare.controllers.registry import DEFAULT_OVER_ENVS, NO_WORSE, Choice
from rlcompare.controllers.result import FreeForm, series_label
from rlcompare.errors import InputError, number, whole
from rlcompare.evidence.findings import Evidence, stored_rule
from rlcompare.readers.options import OPTIONS, Options
from rlcompare.readers.scores import read
from rlcompare.readers.several_scores import read_every_score
from rlcompare.report.scores_read import show_reading
from rlcompare.spec.score_list import refuse_shared


@dataclass(frozen=True)
class Pilot:
    """The scores to plan with, and the controller that is to test them. `is_measured` is False for an effect size."""

    envs: list[PilotEnv]
    controller: Choice
    is_measured: bool


def _controller(request: Request, directions: dict[str, bool]) -> Choice:
    choice = request.choice()
    margins = {name: request.scores.get(name, {}).get("margin", choice.options.get("margin")) for name in directions}
    return choice.requiring(request.require).with_scores({name: (directions[name], margins[name]) for name in margins})


def _agent_names(given: FreeForm, baseline: str | None) -> list[str]:
    names = given.get("agents", "2")
    if isinstance(names, list):
        return list(map(str, names))
    size = whole("agents", int(names) if str(names).isdecimal() else names, 2, MOST_AGENTS)
    numbered = [f"agent {i + 1}" for i in range(size)]
    return numbered if baseline is None or baseline in numbered else [*numbered[:-1], baseline]


def _from_effect(given: FreeForm, request: Request) -> Pilot:
    """Model the scores as normal with a standard deviation of 1, and with means that differ by the effect size.

    The first agent leads the others by the effect size. Under `require`, every other agent leads the baseline by it.
    """
    agents, names = _agent_names(given, request.choice().baseline), list(request.scores) or [""]
    if request.require is not None:
        request = dataclasses.replace(request, options={"baseline": agents[-1]} | request.options)
    effects = given.get("effect", 0)
    effects = effects if isinstance(effects, list) else [effects] * len(names)
    if len(effects) != len(names):
        raise InputError(f"effect lists {len(effects)} sizes, and score names {len(names)}. Give one for each score.")
    is_signed = request.require is not None or len(names) > 1
    sizes = [number("effect", size) if is_signed else number("effect", size, 0) for size in effects]
    leaders = agents[:1] if request.require is None else [a for a in agents if a != request.choice().baseline]
    models = {agent: [Model(size * (agent in leaders), 1) for size in sizes] for agent in agents}
    return Pilot([PilotEnv(models, {})], _controller(request, dict.fromkeys(names, True)), is_measured=False)


def _on_env(scores: list[Evidence], is_one_of_several: bool) -> PilotEnv:
    """Model each agent's scores on one env, with its mean CPU-hours per run if those are known for every agent."""
    first, env = scores[0], scores[0].env if is_one_of_several else ""
    seconds = {agent: [r.cpu_seconds for r in runs if r.cpu_seconds] for agent, runs in first.by_agent().items()}
    hours = {agent: float(np.mean(each)) / 3600 for agent, each in seconds.items()} if all(seconds.values()) else {}
    columns = [each.scores() for each in scores]
    return PilotEnv({a: [Model.of(series_label(env, a), own[a]) for own in columns] for a in first.agents}, hours)


def _direction(evidence: Evidence, request: Request) -> bool:
    """Tell whether a higher score is better."""
    if stored_rule(evidence.score).kind == "reach":
        return False
    usual = request.options.get("maximize", evidence.maximize is not False)
    return request.scores.get(evidence.score_name, {}).get("maximize", usual) is not False


def _from_scores(evidence: list[Evidence], request: Request) -> Pilot:
    firsts = of_first_score(evidence)
    by_env = [[each for each in evidence if each.env == first.env] for first in firsts]
    envs = [_on_env(scores, len(firsts) > 1) for scores in by_env]
    for each in firsts:
        if lacking := [agent for env in envs for agent in env.models if agent not in each.agents]:
            raise InputError(f"The pilot has no runs of {lacking[0]} on {each.env}. Choose with 'agents=[...]'.")
    if not all(env.hours for env in envs):
        envs = [PilotEnv(env.models, {}) for env in envs]
    controller = _controller(request, {each.score_name: _direction(each, request) for each in by_env[0]})
    if request.options.get("margin") is not None and not controller.kind().over_envs:
        sharing = [each for each in by_env[0] if "margin" not in request.scores.get(each.score_name, {})]
        refuse_shared("controller.margin", {each.score_name: unit_of_score(each) for each in sharing})
    return Pilot(envs, controller, is_measured=True)


def pilot_of(arguments: Arguments, request: Request, console: Console) -> Pilot:
    """Read the pilot's scores and show what was read. Without a pilot, model the scores from the effect size."""
    given, evidence = arguments.keys, []
    has_an_effect = "effect" in given or (request.require == NO_WORSE and not arguments.paths)
    if bool(arguments.paths) == has_an_effect:
        raise InputError("rlcompare plan takes either pilot scores or effect=SIZE, as in: rlcompare plan effect=1")
    if arguments.paths:
        options = Options(**{key: value for key, value in given.items() if key in OPTIONS})
        reading = read_every_score(functools.partial(read, arguments.paths), options, request.choice().maximize)
        if any(each.is_of_episodes for each in reading.evidence):
            raise InputError("plan is for training runs, and these scores are episodes of trained policies.")
        show_reading(console, reading)
        evidence = comparable(reading.evidence)
    is_from_a_suite = len(of_first_score(evidence)) > 1 and all(each.tested and each.tested.envs for each in evidence)
    if request.controller is None and ("envs" in given or is_from_a_suite):
        request = dataclasses.replace(request, controller=Choice({"name": DEFAULT_OVER_ENVS}))
    pilot = _from_scores(evidence, request) if evidence else _from_effect(given, request)
    if "run_hours" not in given:
        return pilot
    hours = number("run_hours", given["run_hours"], 0)
    return dataclasses.replace(
        pilot, envs=[PilotEnv(env.models, dict.fromkeys(env.models, hours)) for env in pilot.envs]
    )
