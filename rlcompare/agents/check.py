"""Check that the env can be made and that every agent can be built on it. A child process does so before training."""

import os
import sys
import warnings
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from rlcompare.agents import named_files
from rlcompare.agents.env_check import lacking_metrics, resolve_env, with_other_envs
from rlcompare.agents.gpus import find_gpus
from rlcompare.agents.outcome import brief
from rlcompare.agents.registry import trainer_of
from rlcompare.agents.run import Run
from rlcompare.agents.sources import Loaded, describe_source
from rlcompare.agents.trainer import Circumstances
from rlcompare.controllers.result import FreeForm
from rlcompare.controllers.space import Space
from rlcompare.errors import InputError
from rlcompare.spec.design import Agent, EnvDesign
from rlcompare.spec.encoding import decode, encode
from rlcompare.spec.env import Env
from rlcompare.spec.search import present_values, with_settings
from rlcompare.spec.settings import CheckedAgent

# These are worth importing once for all runs, if the check came to need them.
HEAVY = ("gymnasium", "gymnasium.envs.mujoco.mujoco_env", "torch", "torch._dynamo", "stable_baselines3", "sb3_contrib")


class Request(Struct, frozen=True):
    """What the driver asks a worker to check."""

    part: EnvDesign
    gymnasium: bool
    circumstances: dict[str, Circumstances]
    reply_file: Path = Path()
    spaces: dict[str, FreeForm] = {}


class Reply(Struct, frozen=True):
    """What the check found.

    Attributes:
        env_id: The env's id in full.
        agents: Their settings, with those that follow from the env written out.
        lacking_metrics: The study's metrics that the env does not have, and that the agents must give by name.
        search: Every folder in which code is looked for, in order.
        preload: The modules to import once, before the workers are forked.
        other_envs: By the score's name, the env that it is measured on, if that is not the training env.
    """

    error: str = ""
    env_id: str = ""
    agents: dict[str, Agent] = {}
    checked: dict[str, CheckedAgent] = {}
    search: list[str] = []
    preload: list[str] = []
    gpus: int = 0
    lacking_metrics: list[str] = []
    gpu_instances: list[str] = []
    other_envs: dict[str, Env] = {}


def _named_by_every_run(agent: Agent, run: Run) -> list[str]:
    """List the files that are named in the agent's settings or the env's, whatever the run's seed is."""
    other = Run(run.seed + 1, run._env, run.steps, run.folder / "other")
    ours, others = (trainer_of(agent).named_files(agent, each) for each in (run, other))
    return [*named_files.of_env(run._env), *(path for path in ours if path in others)]


def _check_space(name: str, agent: Agent, space: FreeForm, run: Run) -> None:
    """Raise an InputError if, for some key of a search space, the agent rejects each of a few sample values."""
    for key, dimension in Space(space, present_values(agent, space)).dimensions.items():
        errors = []
        for value in dimension.some():
            try:
                trainer_of(agent).check_settings(with_settings(agent, {key: value}), run)
                break
            except Exception as error:
                errors.append(brief(error))
        else:
            raise InputError(f"search.space.{name}.{key} cannot be searched: {errors[0]}")


def _checked(request: Request) -> Reply:
    part, search = request.part, list(dict.fromkeys(map(os.path.abspath, sys.path)))
    loaded = Loaded(search)
    has_other_envs = any(score.other_env for score in part.question.scores)
    if has_other_envs and not request.gymnasium:
        raise InputError("evaluation.env needs an env that Gymnasium can make, and env.gymnasium is false.")
    if request.gymnasium:
        env_id, spaces = resolve_env(part.env)
        part = replace(part, env=replace(part.env, id=env_id))
    for path in named_files.inputs_among(named_files.of_env(part.env)):
        loaded.add(path)
    loaded.mark_as_the_envs()
    if has_other_envs:
        part = with_other_envs(part, spaces, loaded)
    lacking = lacking_metrics(part) if request.gymnasium else {}
    run = Run(0, part.env, part.steps or 0, request.reply_file.parent)
    agents, checked = {}, {}
    for name, agent in part.agents.items():
        # A module that an earlier agent has loaded does not show again. Each run will record all that it loads.
        of_others = {file for file in loaded.files() if not file.of_env}
        try:
            result = trainer_of(agent).check(agent, run, request.circumstances[name])
            for path in [*named_files.code_among(trainer_of(agent).named_files(result.agent, run)), *result.inputs]:
                loaded.add(path)
        except Exception as error:
            raise InputError(
                f"The {'policy' if agent.is_a_policy else 'agent'} {name} cannot run on {part.env.id}: {brief(error)}"
            ) from None
        if name in request.spaces:
            _check_space(name, result.agent, request.spaces[name], run)
        for metric, message in lacking.items():
            if not result.may_give_metric(metric):
                raise InputError(message)
        if result.inputs:
            of_others = {file for file in of_others if file.path not in result.inputs}
        source = describe_source(result.entry, [file for file in loaded.files() if file not in of_others])
        named = {loaded.name(path): path for path in _named_by_every_run(result.agent, run)}
        source = replace(source, named=named, values=result.agent.unhashed_values())
        agents[name], checked[name] = result.agent, replace(result.facts, source=source, logging=result.agent.logging)
    trainers = [trainer_of(agent) for agent in agents.values()]
    preload = ["rlcompare.agents.worker"]
    if any(trainer.runs_in_the_worker for trainer in trainers):
        preload += [module for module in HEAVY if module in sys.modules]
        preload += [module for agent in agents.values() for module in trainer_of(agent).preload(agent)]
    gpus, instances = find_gpus()
    other_envs = {name: score.other_env for name, score in part.named_scores.items() if score.other_env}
    preload = list(dict.fromkeys(preload))
    return Reply("", part.env.id, agents, checked, search, preload, gpus, list(lacking), instances, other_envs)


def main(message: str) -> None:
    warnings.simplefilter("ignore")
    request = decode(message, Request, "The request")
    try:
        reply = _checked(request)
    except InputError as error:
        reply = Reply(str(error))
    request.reply_file.write_bytes(encode(reply))
