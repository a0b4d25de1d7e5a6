"""Only the agent's own error, or a score that is not finite, can become failed_score."""

import pytest
from helpers import read_csv

SMALL = ["controller=fixed", "controller.group_size=4", "failed_score=-100"]
ENV = """
import gymnasium, toys
class Broken(toys.Counting):
    def step(self, action):
        if action[0] == 7:
            raise RuntimeError("the simulator is unlicensed")
        return super().step(action)
gymnasium.register("Broken-v0", Broken)
"""


def with_agent(project, *lines):
    body = "".join(f"    {line}\n" for line in lines)
    (project.folder / "mine.py").write_text(f"import os, random, signal, sys\ndef train(run):\n{body}")
    project.add_agent("mine", _target_="mine.train")


def failed(project, out="out"):
    return [row for row in read_csv(project.folder / out / "scores.csv") if row["note"] == "failed"]


@pytest.mark.parametrize(
    "trouble",
    [
        "import torch; raise torch.OutOfMemoryError('CUDA out of memory')",
        "raise RuntimeError('training failed') from MemoryError()",
        "raise OSError(28, 'No space left on device')",
        "raise RuntimeError('RESOURCE_EXHAUSTED: while allocating')",
        "signal.signal(15, lambda *_: sys.exit(1)); os.kill(os.getpid(), 15)",
        "signal.signal(15, lambda *_: None); os.kill(os.getpid(), 15); return 0.0",
        "import torch; torch.save(torch.zeros(100_000), '/dev/full')",
        "raise RuntimeError('basic_ios::clear: iostream error')",  # All that torch 2.16 says of the same.
        "import numpy; numpy.zeros(100_000).tofile('/dev/full')",
        "os._exit(3)",
        "return None",
    ],
)
def test_what_is_not_the_agents_error_halts_the_study(project, trouble):
    with_agent(project, trouble)
    project.uses_torch = "torch" in trouble
    output = project.run(*SMALL, "executor.retries=0", "executor.workers=1", agents="mine,bad", status=1)
    assert "failed_score=VALUE" not in output and not failed(project) and not (project.out / "failed").exists()


@pytest.mark.parametrize(
    "line",
    [
        "run.make_env().step([7])",
        "import gymnasium; envs = gymnasium.vector.AsyncVectorEnv([run.make_env]); envs.reset(); envs.step([[7]])",
    ],
)
def test_an_error_of_the_env_is_not_the_agents(project, line):
    (project.folder / "broken.py").write_text(ENV)
    with_agent(project, line)
    assert "the env raised" in project.run(*SMALL, "env=broken:Broken-v0", agents="mine,bad", status=1)
    assert not failed(project)


@pytest.mark.parametrize("exit", ["sys.exit(0)", "sys.exit(4)", "raise ValueError", "return 99"])
def test_how_a_forked_child_ends_says_nothing_of_the_run(project, exit):
    with_agent(project, f"if os.fork() == 0: {exit}", "os.wait()", "return 10 + random.random()")
    project.run(*SMALL, agents="mine,bad")
    assert project.decisions()["best"] == "mine" and max(project.decisions()["scores"]["mine"]) < 11
    assert {row["outcome"] for row in read_csv(project.out / "attempts.csv")} == {"done"}


@pytest.mark.parametrize(("typo", "out"), [("return rendom.random()", "second"), ("return float('nan')", "out")])
def test_mended_code_runs(project, typo, out):
    with_agent(project, typo)
    project.run(*SMALL, agents="mine,bad")
    assert project.decisions()["best"] == "bad" and len(failed(project)) == 4
    with_agent(project, "return 10 + random.random()")
    project.run(*SMALL, f"out={out}", agents="mine,bad")
    assert project.decisions(out)["best"] == "mine" and not failed(project, out)


def test_a_run_that_lacked_a_module_is_tried_again(project):
    with_agent(project, "import supplied", "return 10 + random.random()")
    project.run(*SMALL, agents="mine,bad")
    (project.folder / "supplied.py").touch()
    project.run(*SMALL, agents="mine,bad")
    assert project.decisions()["best"] == "mine" and not failed(project)


def test_an_infinite_score_is_called_so(project):
    with_agent(project, "return float('-inf')")
    output = project.run(agents="mine,bad", status=1)
    assert "scored -inf" in output and "NaN" not in output


@pytest.mark.parametrize(("script", "status"), [("kill -9 $$", 1), ("echo out of memory; exit 1", 1), ("exit 1", 0)])
def test_a_command_is_blamed_only_for_its_own_error(project, script, status):
    project.add_agent("mine", command=["sh", "-c", script, "{seed}"])
    project.run(*SMALL, agents="mine,bad", status=status)
    assert len(failed(project)) == (0 if status else 4)


def test_a_command_may_leave_a_child_behind(project):
    project.watches_processes = True
    project.add_agent("mine", command=["sh", "-c", "sleep 600 & echo score: 10.$0", "{seed}"])
    project.run(*SMALL, "executor.workers=4", "executor.timeout_min=1", agents="mine,bad")
    assert project.decisions()["best"] == "mine" and not project.processes()
