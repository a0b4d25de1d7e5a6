"""`hydra/sweeper=rlcompare`: one study whose agents are the swept combinations of another Hydra app."""

import inspect
import json
import os
import shlex
import sys
from pathlib import Path
from typing import Any

from hydra.core.plugins import Plugins
from omegaconf import OmegaConf

from rlcompare.cli.config import shared_settings
from rlcompare.cli.exits import hydra_errors, reported
from rlcompare.cli.job import conduct
from rlcompare.cli.keys import folder
from rlcompare.cli.multirun import expand
from rlcompare.controllers import registry
from rlcompare.errors import InputError, whole
from rlcompare.executors.launcher import LauncherExecutor, Recorded
from rlcompare.report.terminal import new_console
from rlcompare.study.design import Design, Settings
from rlcompare.study.study import Study
from rlcompare.training.sources import describe_source


def _agents(combinations: list[list[str]]) -> dict[str, list[str]]:
    """Named by what varies: the value where one key is swept, else key=value for each."""
    swept = [i for i, column in enumerate(zip(*combinations, strict=True)) if len(set(column)) > 1]
    if not swept:
        raise InputError("Nothing is swept, and a study compares at least two agents. Add a sweep, as in algo=sac,ppo.")
    names = [
        ",".join(each[i].lstrip("+") for i in swept) if swept[1:] else each[swept[0]].partition("=")[2]
        for each in combinations
    ]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The sweep lists {repeated[0]} twice.")
    return dict(zip(names, combinations, strict=True))


def _agent_settings(sweeper: Any, overrides: list[str], seed_key: str, version: Any) -> dict[str, Any]:
    """The job's whole config, so that editing a YAML file makes another agent. Unresolved: it may hold a time."""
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
    plain = json.loads(json.dumps(config, default=str), parse_constant=str)
    return {"config": plain, "seed_key": key} | ({} if version is None else {"version": version})


def _study(sweeper: Any, options: dict[str, Any], agents: dict[str, list[str]]) -> Study:
    design = Design(
        env={"id": str(options["name"] or sweeper.config.hydra.job.name), "kwargs": {}, "wrappers": []},
        steps=None,
        episodes=None,
        evaluation={},
        seed=whole("hydra.sweeper.seed", options["seed"], 0),
        agents={
            name: _agent_settings(sweeper, overrides, options["seed_key"], options["version"])
            for name, overrides in agents.items()
        },
        controller=registry.complete(options["controller"]),
    )
    file = inspect.getsourcefile(inspect.unwrap(sweeper.task_function))
    settings = Settings(
        executor={"name": "launcher", "lookahead": 0, "retries": whole("hydra.sweeper.retries", options["retries"], 0)},
        command=shlex.join(["python", *sys.argv]),
        cwd=os.getcwd(),
        sources=dict.fromkeys(agents, describe_source([str(Path(file).resolve())] if file else [])),
        **shared_settings(options),
    )
    out = settings.root / design.folder_name() if options["out"] is None else folder("out", options["out"])
    return Study(design, settings, out)


def sweep(sweeper: Any, arguments: list[str]) -> None:
    with reported() as result:
        with hydra_errors():
            options: Any = OmegaConf.to_container(sweeper.config.hydra.sweeper, resolve=True)
            agents = _agents(expand(sweeper, arguments))
            study = _study(sweeper, options, agents)
        study.begin()
        launcher = Plugins.instance().instantiate_launcher(
            hydra_context=sweeper.hydra_context,
            task_function=Recorded(sweeper.task_function, study.design, study.settings, study.out),
            config=sweeper.config,
        )
        executor = LauncherExecutor(study, launcher, agents, options["seed_key"])
        # The app prints too, so no live panel.
        conduct(new_console(label=""), study, executor, "through the app's launcher")
    if result.status:
        sys.exit(result.status)
