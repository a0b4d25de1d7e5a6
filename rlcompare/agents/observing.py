"""See which code a command's Python processes load, and whether they use the study's env."""

import json
import multiprocessing
import os
import sys
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rlcompare.agents.run import Run
from rlcompare.agents.sources import Loaded
from rlcompare.errors import InputError
from rlcompare.spec.env import Env

if TYPE_CHECKING:
    import gymnasium

# observer/sitecustomize.py reads these two variables.
REPORTS, RUN_ENV = "RLCOMPARE_OBSERVATIONS", "RLCOMPARE_RUN_ENV"
OBSERVER = Path(__file__).resolve().with_name("observer")
MOST_NEIGHBOURS = 1000
_runs: dict[tuple[str, tuple[int, ...]], Run] = {}


def make_env() -> "gymnasium.Env":
    """Make the study's env, with its arguments and wrappers, in a script that the study runs as a command.

    It is seeded for this run, and differently at each call, like the env of `Run.make_env`.
    """
    if RUN_ENV not in os.environ:
        raise InputError(
            "rlcompare.make_env() works only in a command that a study has started. A function calls run.make_env()."
        )
    given, worker = os.environ[RUN_ENV], multiprocessing.current_process()._identity
    if (given, worker) not in _runs:
        fields = json.loads(given)
        sys.path += [folder for folder in fields["import_paths"] if folder not in sys.path]
        # Each worker of a vector env has a number of its own, and must not repeat the others' episodes.
        seed = int(np.random.SeedSequence([fields["seed"], *worker]).generate_state(1)[0]) if worker else fields["seed"]
        _runs[given, worker] = Run(seed, Env(fields["id"], fields["kwargs"], fields["wrappers"]), 0, Path())
    with open(os.environ[REPORTS], "a", encoding="utf-8") as file:
        file.write(json.dumps({"env": "whole"}) + "\n")
    return _runs[given, worker].make_env()


class Observations:
    """Reads what the processes of one attempt report.

    With `checks_the_env`, a process that uses an env other than the study's is ended.
    """

    def __init__(self, file: Path, run: Run, import_paths: list[str], checks_the_env: bool) -> None:
        self._file, self._env = file, run._env
        env = {"id": run.env_id, "kwargs": self._env.kwargs, "wrappers": self._env.wrappers}
        self.environ = {
            REPORTS: str(file),
            RUN_ENV: json.dumps(env | {"seed": run.seed, "import_paths": import_paths, "is_checked": checks_the_env}),
            "PYTHONPATH": os.pathsep.join(filter(None, [str(OBSERVER), os.environ.get("PYTHONPATH")])),
        }

    def _reports(self) -> list[dict[str, Any]]:
        reports = []
        with suppress(FileNotFoundError):
            for line in self._file.read_text("utf-8").splitlines():
                with suppress(ValueError):  # A process was killed as it wrote.
                    reports.append(json.loads(line))
        return reports

    def add_code_to(self, loaded: Loaded, named: Collection[str]) -> None:
        """Record the files that were loaded. `named` are those that the command names.

        A script that is started with its own PYTHONPATH reports nothing. Every Python file in and below its folder is
        then recorded instead.
        """
        reports = self._reports()
        loaded.opened_for_writing |= {report["wrote"] for report in reports if "wrote" in report}
        files = [report for report in reports if "file" in report]
        for report in files:
            loaded.add_module(report["file"], report["hash"])
        observed = {os.path.realpath(report["file"]) for report in files}
        scripts = [Path(path) for path in named if path.endswith(".py")]
        if not any(os.path.realpath(script) in observed for script in scripts):
            for folder in dict.fromkeys(script.parent for script in scripts):
                for path in _python_files(folder):
                    loaded.add_module(path)

    def differences(self) -> list[str]:
        """List how the env that the command used differs from the study's."""
        return list(dict.fromkeys(each for report in self._reports() for each in report.get("differences", ())))

    def saw_the_studys_env(self) -> bool:
        ways = {report["env"] for report in self._reports() if "env" in report}
        if self.differences():
            return False
        return ways == {"whole"} if self._env.wrappers else bool(ways)


def _python_files(folder: Path) -> list[str]:
    """List the Python files in and below a folder, apart from hidden folders, installed libraries and stored runs."""
    found: list[str] = []
    for place, folders, files in os.walk(folder):
        if "pyvenv.cfg" in files or "recipe.json" in files or len(found) >= MOST_NEIGHBOURS:
            folders.clear()
            continue
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        found += sorted(os.path.join(place, name) for name in files if name.endswith(".py"))
    return found
