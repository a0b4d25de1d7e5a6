"""Windows and macOS, simulated: what they lack is taken away from this system."""

import sys
import types

import pytest
from helpers import write_scores

from rlcompare.executors import pool

WINDOWS = """
import os, signal, sys, warnings
import psutil, subprocess  # These know Windows for themselves.
for name in "fcntl resource pwd grp termios".split():
    sys.modules[name] = None
for name in "fork getuid setpgid killpg wait4 sched_getaffinity".split():
    delattr(os, name)
for name in "SIGHUP SIGKILL SIGUSR1 SIGUSR2 SIGCHLD SIGALRM SIGPIPE".split():
    delattr(signal, name)
def relpath(path, start=None, real=os.path.relpath):
    if start is None and "other drive" in os.path.abspath(path):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")
    return real(path, start)
os.path.relpath = relpath
warnings.filterwarnings("error", category=EncodingWarning, module="rlcompare")
"""
COMMAND = "from rlcompare.cli.main import main; main()"


@pytest.fixture
def windows(project):
    """There, a file or a pipe with no encoding named is not UTF-8."""

    def call(*arguments, code=COMMAND, status=0):
        project.environ["PYTHONIOENCODING"] = "ascii"
        return project.call(*arguments, status=status, program=("-X", "warn_default_encoding", "-c", WINDOWS + code))

    return call


def test_on_windows_all_but_training_works(project, windows):
    (drive := project.folder.with_name("other drive")).mkdir()
    scores = write_scores(drive / "scores.csv", {"naïve": 0, "β": 9}, 9)
    project.run()
    assert "analyze" in windows("--help")
    assert "better" in windows("analyze", scores, f"out='{drive / 'out'}'")
    assert "β" in (drive / "out" / "report.html").read_text("utf-8")
    assert "Power" in windows("plan", "effect=3", "studies=20")
    assert "report.html" in windows("report", "out")
    api = "import rlcompare; print(rlcompare.compare(rlcompare.read_scores(sys.argv[1])).best == chr(946))"
    assert windows(scores, code=api).endswith("True\n")
    assert "run it in WSL" in windows(*project.study("seed=1", "out=new"), status=2)
    assert not (project.folder / "new").exists()


@pytest.mark.parametrize(("platform", "is_preloaded"), [("linux", True), ("darwin", False)])
def test_on_macos_nothing_is_imported_before_a_worker_is_forked(tmp_path, monkeypatch, platform, is_preloaded):
    (tmp_path / "heavy.py").touch()
    (tmp_path / "probe.py").write_text("import sys\ndef main(_): print({'heavy', 'torch', 'numpy'} & {*sys.modules})")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(pool, "sys", types.SimpleNamespace(platform=platform, executable=sys.executable))
    settings, workers = types.SimpleNamespace(preload=["heavy"], cwd=str(tmp_path), import_paths=[]), pool.Pool()
    worker = workers.spawn("probe", {}, tmp_path / "log", settings, {})
    while worker.code is None:
        workers.wait(1)
    workers.close()
    assert (tmp_path / "log").read_text().strip() == ("{'heavy'}" if is_preloaded else "set()")
