import functools
import os
import shutil
import signal
import subprocess
import sys
import tarfile
from contextlib import ExitStack, suppress

os.environ.setdefault("OMP_NUM_THREADS", "1")

import psutil
import pytest
import warm_server
from helpers import CHECKOUT, Project, unavailable
from hypothesis import settings

# A shell starts background jobs with Ctrl-C ignored, and the studies under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        stack = ExitStack()
        stack.enter_context(warm_server.serving())
        config.add_cleanup(stack.close)


@pytest.fixture
def project(tmp_path):
    made = Project(tmp_path / "my project")
    yield made
    for process in made.marked_processes():
        with suppress(psutil.Error):
            process.kill()


@pytest.fixture
def study(project, monkeypatch, request):
    """Calls `rlcompare.run` in this process, in the project's folder. By default it compares good with bad."""
    import rlcompare

    def run(*overrides, **keys):
        usual = {"agents": ["good", "bad"], "env": "CartPole-v1", "out": "out", "report": False, "config_dir": "."}
        given = {override.partition("=")[0] for override in overrides}
        given |= {"env"} if "envs" in {*given, *keys} else set()
        return rlcompare.run(*overrides, **{key: usual[key] for key in usual.keys() - given} | keys)

    if "warm" not in request.fixturenames:
        monkeypatch.setattr("rlcompare.executors.pool.SERVE", warm_server.stand_in(with_torch=False))
    monkeypatch.chdir(project.folder)
    monkeypatch.syspath_prepend(project.folder)
    return run


@pytest.fixture(scope="module")
def warm():
    """Studies that run in this process get their workers from one that has imported torch already."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rlcompare.executors.pool.SERVE", warm_server.stand_in(with_torch=True))
        yield


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a subcommand in this process, in an empty folder, and returns what it printed."""
    from rlcompare.cli.main import main

    def call(*words, status=0):
        monkeypatch.setattr(sys, "argv", ["rlcompare", *map(str, words)])
        with pytest.raises(SystemExit) as exit:
            main()
        output = "".join(capsys.readouterr())
        assert exit.value.code == status, output
        return output

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("rlcompare.cli.main.interrupt_on_termination", lambda: None)
    return call


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The outcome of good against bad when nothing goes wrong."""
    made = Project(tmp_path_factory.mktemp("undisturbed"))
    made.run("executor.workers=1")
    return made.outcome()


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """Unpacks what a release stored in a format, and gives the folder. Tests must copy what they change."""

    @functools.cache
    def unpacked(version):
        folder = tmp_path_factory.mktemp(f"format-{version}-")
        with tarfile.open(CHECKOUT / "tests" / "fixtures" / f"format-{version}.tar.gz") as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(folder)
        return folder

    return unpacked


@pytest.fixture(scope="session")
def install(tmp_path_factory):
    """Installs the working tree, from a wheel or from a git URL, into a folder of its own."""

    @functools.cache
    def into_folder(source):
        folder = tmp_path_factory.mktemp(source)
        tree = shutil.copytree(CHECKOUT, folder / "tree", ignore=shutil.ignore_patterns(".*", "results", "tests"))
        if source == "wheel":
            subprocess.run([sys.executable, "-m", "build", "--no-isolation", tree], check=True)
            what = next(tree.glob("dist/*.whl"))
        else:
            for words in ("init -q", "add .", "-c user.name=test -c user.email=test@example.com commit -qm test"):
                subprocess.run(["git", *words.split()], cwd=tree, check=True)
            what = f"git+{tree.as_uri()}"
        options = ["--quiet", "--no-deps", "--no-build-isolation", "--target", folder / "site"]
        subprocess.run([sys.executable, "-m", "pip", "install", *options, what], check=True)
        return folder / "site"

    return into_folder


@pytest.fixture
def cluster(project):
    """The project, with its commands run against the real SLURM that scripts/test has started."""
    script = CHECKOUT / "scripts" / "local-slurm"
    if subprocess.run([script, "status"], capture_output=True).returncode:
        unavailable("no local SLURM is running: scripts/test starts one, given root and Debian's SLURM packages")
    project.prefix = [script, "exec"]
    project.environ["PATH"] = f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"
    yield project
    if jobs := project.queue():
        project.shell("scancel", *jobs)


def pytest_collection_modifyitems(items):
    """Have half of the workers begin with the tests on SLURM. They mostly wait, so the rest run meanwhile.

    xdist gives each worker a consecutive share of the tests.
    """
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    waiting = [item for item in items if "cluster" in item.fixturenames]
    share, half = len(items) // workers, max(1, workers // 2)
    items[:] = [item for item in items if "cluster" not in item.fixturenames]
    for worker in range(half):
        items[worker * share : worker * share] = waiting[worker::half]
