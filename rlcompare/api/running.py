"""Run a study from Python."""

import os
import reprlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from rlcompare.api.functions import Functions, callers_import_paths
from rlcompare.api.importing import check_env
from rlcompare.api.study import Study
from rlcompare.config import keywords
from rlcompare.config.aliases import key_of
from rlcompare.config.composing import compose_spec
from rlcompare.errors import InputError, RequirementNotMet
from rlcompare.report.progress import TerminalListener
from rlcompare.running.executors import run_spec


def run(*overrides: str, config_dir: str | os.PathLike[str] | None = None, **keys: Any) -> Study:
    """Run a study to its end, or resume it, and return it.

    Keywords are the command line's keys, and positional strings are its overrides. `config_dir` is `--config-dir`.
    `agents` is a list of names, or a mapping from each name to a function or to its settings:

        rlcompare.run(agents=["sac", "ppo"], env="Hopper", budget="demo", controller={"alpha": 0.01})
        rlcompare.run("controller.alpha=0.01", agents={"mine": train, "fast": {"from": "ppo", "learning_rate": 1e-3}})

    Raises `InputError` for bad input, before any training, and `StudyHalted` if a run fails. After that, or after
    a `KeyboardInterrupt`, the same call goes on from the runs that are stored. With `require`, it raises
    `RequirementNotMet` if that was not shown.
    """
    _check_agents(keys.get("agents", []))
    functions, words = Functions(), []
    agent_names: dict[str, str] = {}
    for key, given in keys.items():
        if key == "agents" and isinstance(given, Mapping):
            agents, agent_names = keywords.overrides_of_agents(
                keywords.plain(key, _settings_by_agent(given, functions))
            )
            words += agents
        else:
            words += keywords.overrides_of(key, keywords.plain(key, given))
    _check_overrides(overrides, words)
    own_configs = None if config_dir is None else Path(config_dir).expanduser()
    words += [keywords.with_agents_key(override, agent_names) for override in overrides]
    spec, warnings = compose_spec(words, own_configs, agent_names)
    for env in spec.envs.values():
        check_env(env.design.envs[0].env.id)

    paths = [*callers_import_paths(), *spec.settings.import_paths, *functions.write(spec.settings.root)]
    call = _as_written(overrides, keys if config_dir is None else keys | {"config_dir": config_dir})
    settings = replace(spec.settings, import_paths=list(dict.fromkeys(paths)), command=call)
    listener = TerminalListener()
    for warning in warnings:
        listener.note(warning, is_warning=True)
    try:
        return Study(run_spec(replace(spec, settings=settings), listener))
    except RequirementNotMet as error:
        error.study = Study(error.folders)
        raise
    except InputError as error:  # The traceback of a refusal would only show rlcompare's own code.
        raise InputError(functions.about_edits(settings.root, str(error))) from None


def _check_agents(agents: Any) -> None:
    if not isinstance(agents, Mapping | Sequence) or not all(isinstance(name, str) for name in agents):
        raise InputError(
            'agents must be a list of names, as in ["sac", "ppo"], or a mapping from names to functions or settings, '
            f'as in {{"mine": train, "ppo": {{}}}}. It is {agents!r:.80}.'
        )


def _settings_by_agent(agents: Mapping[str, Any], functions: Functions) -> dict[str, Mapping[str, Any]]:
    """Return the settings of each agent in a mapping, with a dotted path in place of each function."""
    found = {}
    for name, agent in agents.items():
        if callable(agent):
            agent = {"_target_": agent}
        elif isinstance(agent, str) or agent is None:
            agent = {"from": agent or name}
        elif not isinstance(agent, Mapping):
            raise InputError(f"agents.{name} must be a function, a name or a mapping of settings, not {agent!r:.80}.")
        if callable(agent.get("_target_")):
            own = {key: value for key, value in agent.items() if key != "_target_"}
            agent = functions.settings_of(name, agent["_target_"], own)
        found[name] = agent
    return found


def _check_overrides(overrides: tuple[Any, ...], from_keywords: list[str]) -> None:
    taken = set(map(key_of, from_keywords))
    for override in overrides:
        if not isinstance(override, str) or ("=" not in override and not override.startswith("~")):
            raise InputError(
                f'A positional argument must be an override, such as "controller.alpha=0.01", not {override!r:.80}. '
                "For --config-dir, use the keyword config_dir."
            )
        if key_of(override) in taken:
            raise InputError(f"{key_of(override)} is given both as a keyword and in {override!r}. Keep one.")


def _as_written(overrides: tuple[str, ...], keys: Mapping[str, Any]) -> str:
    """Write the call as Python, for the report and for messages."""

    def written(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{{', '.join(f'{name!r}: {written(each)}' for name, each in value.items())}}}"
        if isinstance(value, Path):
            return repr(str(value))
        return getattr(value, "__name__", reprlib.repr(value)) if callable(value) else repr(value)

    arguments = [*map(repr, overrides), *(f"{key}={written(keywords.plain(key, keys[key]))}" for key in keys)]
    return f"rlcompare.run({', '.join(arguments)})"
