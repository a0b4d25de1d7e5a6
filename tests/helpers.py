"""A user's folder in which to run rlcompare as a real process."""

import csv
import functools
import json
import os
import random
import re
import select
import shutil
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import psutil
import pytest
import warm_server

CHECKOUT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("RLCOMPARE_DATA", CHECKOUT.parent / "shared" / "data"))
TWO_RUNS = {"name": "fixed", "group_size": 2, "alpha": 0.4}
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason=f"no public scores at {DATA}; set RLCOMPARE_DATA")


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def write_scores(path, means, runs, seed=0, env=None):
    """A long table of unit normals around each agent's mean."""
    rng = random.Random(seed)
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["agent", "score"] + ["env"] * bool(env))
        for agent, mean in means.items():
            writer.writerows([agent, rng.gauss(mean, 1)] + [env] * bool(env) for _ in range(runs))
    return path


def decisions(out="out"):
    return json.loads(Path(out, "decisions.json").read_text())


def snapshot(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.03)
    return value


class Forked:
    """`python -m rlcompare`, forked from a process that has done its imports, which halves the cost of a toy study."""

    def __init__(self, arguments, project):
        self._output = tempfile.NamedTemporaryFile("r")  # noqa: SIM115
        words = list(map(str, arguments))
        needs_torch = project.uses_torch or re.search(r"\b(zoo_)?(ppo|sac|a2c)\b", " ".join(words))
        server = None if project.watches_processes else warm_server.stand_in(needs_torch)
        project.has_unmarked_processes |= server is not None and words[0] not in ("status", "cancel")
        request = [words, str(project.folder), project.environ, self._output.name, server]
        print(json.dumps(request), file=_forking_server().stdin, flush=True)

    def communicate(self, timeout):
        server = _forking_server()
        if not select.select([server.stdout], [], [], timeout)[0]:
            server.kill()
            _forking_server.cache_clear()
            raise TimeoutError(self._output.read())
        self.returncode = int(server.stdout.readline())
        with self._output:
            return self._output.read(), None


@functools.cache
def _forking_server():
    command = [sys.executable, CHECKOUT / "tests" / "forking_server.py"]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


class Project:
    """Has the toy agents good, bad and twin; good is far ahead of the other two, which are alike."""

    def __init__(self, folder):
        self.folder, self.out, self.prefix = folder, folder / "out", []
        self.uses_torch = self.watches_processes = self.has_unmarked_processes = False
        self.mark = uuid.uuid4().hex
        self.environ = os.environ | {"RLCOMPARE_TEST": self.mark}
        (folder / "agents").mkdir(parents=True)
        shutil.copy(CHECKOUT / "tests" / "toys.py", folder)
        for name, mean in (("good", 10), ("bad", 0), ("twin", 0)):
            self.add_agent(name, _target_="toys.toy", mean=mean, seconds=0, trouble=None, at=[])

    def add_agent(self, name, **settings):
        (self.folder / "agents" / f"{name}.yaml").write_text(f"# @package agents.{name}\n{json.dumps(settings)}\n")

    def study(self, *overrides, agents="good,bad"):
        usual = {"env": "CartPole-v1", "out": "out", "report": "false", "agents": f"[{agents}]"}
        given = {override.partition("=")[0] for override in overrides}
        given |= {"env"} if "envs" in given else set()
        return ["--config-dir", ".", *(f"{k}={v}" for k, v in usual.items() if k not in given), *overrides]

    def spawn(self, *arguments, program=("-m", "rlcompare")):
        return subprocess.Popen(
            [*self.prefix, sys.executable, *program, *map(str, arguments)],
            cwd=self.folder,
            env=self.environ,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def finish(self, process, status=0):
        output = process.communicate(timeout=400)[0]
        assert process.returncode == status, output
        assert "Traceback" not in output, output
        return output

    def call(self, *arguments, status=0, **options):
        is_usual = not options and not self.prefix and self.environ.get("PYTHONPATH") == os.environ.get("PYTHONPATH")
        return self.finish(Forked(arguments, self) if is_usual else self.spawn(*arguments, **options), status)

    def run(self, *overrides, status=0, agents="good,bad"):
        return self.call(*self.study(*overrides, agents=agents), status=status)

    def started(self):
        """(agent, run, pid, time) for each time that a toy began."""
        log = self.folder / "started.log"
        lines = log.read_text().splitlines() if log.exists() else []
        return [(agent, int(index), int(pid), float(at)) for agent, index, pid, at in map(str.split, lines)]

    def most_at_once(self):
        ends = [float(line.split()[1]) for line in (self.folder / "ended.log").read_text().splitlines()]
        finished = {int(line.split()[0]) for line in (self.folder / "ended.log").read_text().splitlines()}
        starts = [at for _, _, pid, at in self.started() if pid in finished]
        return max(sum(s <= at for s in starts) - sum(e <= at for e in ends) for at in starts)

    def shell(self, *command):
        """Any other program, such as squeue."""
        options = {"cwd": self.folder, "env": self.environ, "capture_output": True, "text": True, "check": True}
        return subprocess.run([*self.prefix, *map(str, command)], **options).stdout

    def queue(self):
        """The states of this project's live SLURM jobs, by id."""
        rows = (line.split("|") for line in self.shell("squeue", "-hr", "-o", "%i|%T|%Z").splitlines())
        return {job: state for job, state, folder in rows if folder == str(self.folder)}

    def mend(self):
        (self.folder / "mended").touch()

    def decisions(self, out="out"):
        return json.loads((self.folder / out / "decisions.json").read_text())

    def outcome(self, out="out"):
        """What must not depend on how the study was run."""
        scores = [(r["agent"], r["run"], r["seed"], r["score"]) for r in read_csv(self.folder / out / "scores.csv")]
        return (self.folder / out / "decisions.csv").read_text(), scores

    def attempts(self, outcome):
        rows = read_csv(self.out / "attempts.csv")
        return [(row["agent"], int(row["run"])) for row in rows if row["outcome"] == outcome]

    def processes(self):
        """The live processes that descend from this project's commands."""
        assert not self.has_unmarked_processes, "Set watches_processes first: a warm server's workers are not found."
        return self.marked_processes()

    def marked_processes(self):
        found = []
        for process in psutil.process_iter(["environ", "status"]):
            marked = (process.info["environ"] or {}).get("RLCOMPARE_TEST") == self.mark
            if marked and process.info["status"] != psutil.STATUS_ZOMBIE:
                found.append(process)
        return found


def unavailable(reason):
    """A test that needs a system package skips without it, but in CI it must run."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def tool(name, *arguments, cwd=None):
    """Runs a program of a system package, which must succeed."""
    if not shutil.which(name):
        unavailable(f"{name} is not installed")
    options = {"capture_output": True, "text": True, "errors": "replace", "check": True, "timeout": 300, "cwd": cwd}
    return subprocess.run([name, *map(str, arguments)], **options)


def slow(*values):
    """A case of a parametrised test that only `scripts/test -m slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)
