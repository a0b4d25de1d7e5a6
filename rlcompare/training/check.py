"""Before any training, in a child process: resolve the env's id, and see that every agent can be built on it."""

import inspect
import json
import sys
import warnings
from pathlib import Path
from typing import Any

from rlcompare.errors import InputError, suggestion
from rlcompare.training import command
from rlcompare.training.run import Run, build_env, locate
from rlcompare.training.sources import describe_source
from rlcompare.training.worker import arguments_of

# Worth importing once for all runs, if the check came to need them. torch._dynamo loads with the first optimizer.
HEAVY = ("gymnasium", "gymnasium.envs.mujoco.mujoco_env", "torch", "torch._dynamo", "stable_baselines3", "sb3_contrib")


def _brief(error: BaseException) -> str:
    text = " ".join(str(error).split())[:400]
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"


def _resolve_env(env: dict[str, Any]) -> str:
    import gymnasium

    try:
        made = build_env(env)
        made.reset(seed=0)
        made.step(made.action_space.sample())
        made.close()
    except Exception as error:
        name = env["id"].rpartition(":")[2].split("-v")[0]
        newest = {spec.name: spec.id for spec in sorted(gymnasium.registry.values(), key=lambda s: s.version or 0)}
        advice = suggestion(name, newest) if isinstance(error, gymnasium.error.UnregisteredEnv) else ""
        if name in newest and newest[name] != env["id"] and isinstance(error, gymnasium.error.Error | ImportError):
            advice = f" Did you mean {newest[name]!r}?"
        reason = _brief(error)
        raise InputError(
            f"env={env['id']} cannot be made. {reason}{'' if 'Did you mean' in reason else advice}"
        ) from None
    assert made.unwrapped.spec is not None
    module, colon, _ = env["id"].rpartition(":")
    return f"{module}{colon}{made.unwrapped.spec.id}"


def _check_function(run: Run, settings: dict[str, Any]) -> list[str]:
    try:
        function = locate(settings["_target_"])
    except (Exception, SystemExit) as error:
        raise InputError(
            f"its _target_ {settings['_target_']!r} cannot be imported from {Path.cwd()}. {_brief(error)}"
        ) from None
    signature, arguments = inspect.signature(function), arguments_of(settings)
    try:
        signature.bind(run, **arguments)
    except TypeError as error:
        hint = "".join(suggestion(key, signature.parameters) for key in arguments.keys() - signature.parameters.keys())
        raise InputError(
            f"{settings['_target_']}{signature} cannot be called as (run, **settings): {error}.{hint}"
        ) from None
    inner = inspect.unwrap(getattr(function, "func", function))
    file = getattr(inspect.getmodule(inner), "__file__", None)
    return [str(Path(file).resolve())] if file else []


def _check(job: dict[str, Any]) -> dict[str, Any]:
    agents = job["agents"]
    only_commands = all("command" in settings for settings in agents.values())
    env = job["env"] | {"id": _resolve_env(job["env"])} if job["gymnasium"] else job["env"]
    run = Run(0, env, job["steps"], Path(job["answer"]).parent)
    sources = {}
    for agent, settings in agents.items():
        try:
            if "_target_" in settings:
                sources[agent] = describe_source(_check_function(run, settings))
            elif "command" in settings:
                sources[agent] = describe_source(command.check(run, job["episodes"], arguments_of(settings)))
            else:
                from rlcompare.training import sb3

                sb3.check(run, arguments_of(settings))
        except Exception as error:
            raise InputError(f"The agent {agent} cannot run on {env['id']}: {_brief(error)}") from None
    preload = [module for module in (*HEAVY, "rlcompare.training.sb3") if module in sys.modules and not only_commands]
    gpus = sys.modules["torch"].cuda.device_count() if "torch" in sys.modules else 0
    return {"env_id": env["id"], "sources": sources, "preload": ["rlcompare.training.worker", *preload], "gpus": gpus}


def main(job: dict[str, Any]) -> None:
    warnings.simplefilter("ignore")
    try:
        answer = _check(job)
    except InputError as error:
        answer = {"error": str(error)}
    Path(job["answer"]).write_text(json.dumps(answer))
