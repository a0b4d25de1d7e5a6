"""Before any training, in a child process: resolve the env's id, and see that every agent can be built on it."""

import inspect
import os
import subprocess
import sys
import time
import warnings
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from rlcompare.errors import InputError, suggestion
from rlcompare.evidence.design import Agent, Design, Env
from rlcompare.evidence.encoding import decode, encode
from rlcompare.evidence.runs import Engine, Source
from rlcompare.training import command, families, named_files
from rlcompare.training.envs import build_env, locate
from rlcompare.training.run import Run
from rlcompare.training.sources import Loaded, describe_source

PROBE_SECONDS = 20
# Worth importing once for all runs, if the check came to need them. torch._dynamo loads with the first optimizer.
HEAVY = ("gymnasium", "gymnasium.envs.mujoco.mujoco_env", "torch", "torch._dynamo", "stable_baselines3", "sb3_contrib")


class Question(Struct, frozen=True):
    design: Design
    gymnasium: bool
    answer_file: Path
    demo: dict[str, int] = {}  # The warm-up and the rollout of budget=demo.
    snapshots: bool = False
    given_a_gpu: list[str] | None = None  # The agents that a cluster will give one. None for runs on this machine.


class Answer(Struct, frozen=True):
    """The env and the agents in full, what each agent loads, where code is looked for, what to preload, and so on."""

    error: str = ""
    env_id: str = ""
    agents: dict[str, Agent] = {}
    sources: dict[str, Source] = {}
    search: list[str] = []
    preload: list[str] = []
    gpus: int = 0
    engines: dict[str, Engine] = {}
    restarts: dict[str, str] = {}


def _brief(error: BaseException) -> str:
    text = " ".join(str(error).split())[:400]
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"


def _about_own_envs(env_id: str, name: str) -> str:
    for path in sorted([*Path.cwd().glob("*.py"), *Path.cwd().glob("*/__init__.py")])[:200]:
        text = path.read_text(errors="replace")
        if "register" in text and name in text:
            module = path.parent.name if path.stem == "__init__" else path.stem
            return f" If the module {module} registers it, write env={module}:{env_id}."
    return ""


def _probe(design: Design, env: Env) -> None:
    """Play one episode with one action: it must end, and must have the study's metric."""
    from rlcompare.training.scoring import ScoredEnv

    metric, deadline = design.evaluation.metric, time.process_time() + PROBE_SECONDS
    with closing(ScoredEnv(env)) as scored:
        is_evaluated = any(agent.is_built_in for agent in design.agents.values())
        may_hang = is_evaluated and not scored.has_time_limit and families.family_of(env.id) is None
        if not may_hang and metric in (None, "length"):
            return
        scored.begin(0)
        scored.outer.action_space.seed(0)
        action = scored.outer.action_space.sample()
        while not scored.episode.is_over and time.process_time() < deadline:
            if scored.outer.has_wrapper_attr("action_masks") and isinstance(action, int | np.integer):
                action = np.flatnonzero(scored.outer.get_wrapper_attr("action_masks")())[0]
            scored.step(action)
        if scored.episode.is_over:
            scored.episode.score(metric or "return")


def _resolve_env(env: Env) -> str:
    import gymnasium

    try:
        made = build_env(env)
        made.reset(seed=0)
        made.step(made.action_space.sample())
        made.close()
    except Exception as error:
        name = env.id.rpartition(":")[2].split("-v")[0]
        newest = {spec.name: spec.id for spec in sorted(gymnasium.registry.values(), key=lambda s: s.version or 0)}
        advice = suggestion(name, newest) if isinstance(error, gymnasium.error.UnregisteredEnv) else ""
        if name in newest and newest[name] != env.id and isinstance(error, gymnasium.error.Error | ImportError):
            advice = f" Did you mean {newest[name]!r}?"
        if isinstance(error, gymnasium.error.UnregisteredEnv) and ":" not in env.id:
            advice = _about_own_envs(env.id, name) or advice
        if isinstance(error, AssertionError) and families.family_of(env.id) is families.ROBOTICS:
            advice = " Some releases of gymnasium-robotics fail so with a newer mujoco: install an earlier one."
        reason = _brief(error)
        raise InputError(f"env={env.id} cannot be made. {reason}{'' if 'Did you mean' in reason else advice}") from None
    assert made.unwrapped.spec is not None
    module, colon, _ = env.id.rpartition(":")
    return f"{module}{colon}{made.unwrapped.spec.id}"


def _check_function(run: Run, agent: Agent) -> list[str]:
    """Returns the file that defines it."""
    target = agent.config["_target_"]
    try:
        function = locate(target)
    except (Exception, SystemExit) as error:
        raise InputError(f"its _target_ {target!r} cannot be imported from {Path.cwd()}. {_brief(error)}") from None
    signature, arguments = inspect.signature(function), agent.arguments
    try:
        signature.bind(run, **arguments)
    except TypeError as error:
        hint = "".join(suggestion(key, signature.parameters) for key in arguments.keys() - signature.parameters.keys())
        raise InputError(f"{target}{signature} cannot be called as (run, **settings): {error}.{hint}") from None
    inner = inspect.unwrap(getattr(function, "func", function))
    file = getattr(inspect.getmodule(inner), "__file__", None)
    return [str(Path(file).resolve())] if file else []


def _check_agent(agent: Agent, run: Run, episodes: int) -> tuple[list[str], Engine | None]:
    """Returns the files of its entry point, and for a built-in agent what will train it."""
    if agent.kind == "_target_":
        return _check_function(run, agent), None
    if agent.kind == "command":
        return command.check(run, episodes, agent.arguments), None
    from rlcompare.training import sb3

    return [], sb3.check(run, agent.arguments)


def _count_gpus() -> int:
    """An agent that is a command, or that uses another library, may see GPUs that torch does not."""
    with suppress(OSError, subprocess.SubprocessError):
        listed = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True, timeout=30, check=True)
        return sum(line.startswith("GPU ") for line in listed.stdout.splitlines())
    return sys.modules["torch"].cuda.device_count() if "torch" in sys.modules else 0


def _answer(question: Question) -> Answer:
    design, env = question.design, question.design.env
    search = list(dict.fromkeys(map(os.path.abspath, sys.path)))
    loaded = Loaded(search)
    if question.gymnasium:
        env = replace(env, id=_resolve_env(env))
    for path in named_files.inputs_among(named_files.of_env(env)):
        loaded.add(path)
    loaded.mark_as_the_envs()
    if question.gymnasium:
        _probe(design, env)
    agents = dict(design.agents)
    engines: dict[str, Engine] = {}
    restarts: dict[str, str] = {}
    run, episodes, sources = Run(0, env, design.steps or 0, question.answer_file.parent), design.episodes or 0, {}
    for name, agent in design.agents.items():
        # A module that an earlier agent has loaded does not show again. Each run will record all that it loads.
        of_others = {file for file in loaded.files() if not file.of_env}
        try:
            if agent.is_built_in:
                from rlcompare.training.resolving import resolved

                agent = agents[name] = resolved(agent, env, question.demo)
            entry, engine = _check_agent(agent, run, episodes)
            engines |= {name: engine} if engine else {}
            if engine and question.snapshots:
                from rlcompare.training.sb3 import why_no_snapshots

                has_a_gpu = None if question.given_a_gpu is None else name in question.given_a_gpu
                restarts[name] = why_no_snapshots(run, agent.arguments, engine, has_a_gpu)
            for path in named_files.inputs_among(named_files.of_agent(agent, run, episodes)):
                loaded.add(path)
        except Exception as error:
            raise InputError(f"The agent {name} cannot run on {env.id}: {_brief(error)}") from None
        sources[name] = describe_source(entry, [file for file in loaded.files() if file not in of_others])
    only_commands = all(agent.kind == "command" for agent in design.agents.values())
    preload = [module for module in (*HEAVY, "rlcompare.training.sb3") if module in sys.modules and not only_commands]
    preload = ["rlcompare.training.worker", *preload]
    return Answer("", env.id, agents, sources, search, preload, _count_gpus(), engines, restarts)


def main(message: str) -> None:
    warnings.simplefilter("ignore")
    question = decode(message, Question, "The question")
    try:
        answer = _answer(question)
    except InputError as error:
        answer = Answer(str(error))
    question.answer_file.write_bytes(encode(answer))
