"""Real processes, killed and starved."""

import os
import random
import signal
import subprocess
import time

import pytest
from helpers import slow, wait_for

HANG = ["agents.good.trouble=hang", "agents.good.at=[4]"]


def stored(project):
    return {path: path.read_bytes() for path in project.folder.glob("results/runs/*/*/*/score.json")}


def hung_pid(project):
    return wait_for(lambda: [pid for agent, run, pid, _ in project.started() if (agent, run) == ("good", 4)])[-1]


def test_killing_the_driver_at_any_moment_loses_nothing(project, undisturbed):
    rng, arguments = random.Random(0), project.study("agents.good.seconds=0.3", "agents.bad.seconds=0.1")
    for more_runs in (0, 1, 2, 1, 3):
        before, driver = len(project.started()), project.spawn(*arguments)
        wait_for(lambda: len(project.started()) >= before + more_runs or driver.poll() is not None)  # noqa: B023
        time.sleep(rng.random() * (0.15 if more_runs else 1))
        driver.kill()
        driver.communicate()
        wait_for(lambda: not project.processes())
        kept, starts = stored(project), len(project.started())
    project.call(*arguments)
    assert kept and kept.items() <= stored(project).items()
    finished = {(path.parents[1].name.split("-")[0], int(path.parent.name)) for path in kept}
    assert not finished & {(agent, run) for agent, run, _, _ in project.started()[starts:]}
    assert project.outcome() == undisturbed


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), slow(signal.SIGTERM, 130), (signal.SIGKILL, -9)])
def test_a_stopped_driver_leaves_no_process_and_resumes(project, undisturbed, number, status):
    arguments = project.study(*HANG, "+agents.good.child=true")
    driver = project.spawn(*arguments)
    hung_pid(project)
    assert "running" in project.call("status", "out")
    driver.send_signal(number)
    project.finish(driver, status)
    wait_for(lambda: not project.processes())
    assert not project.decisions()["finished"]
    assert "Nothing is running" in project.call("status", "out")
    project.mend()
    project.call(*arguments)
    assert project.outcome() == undisturbed


@pytest.mark.parametrize("victim", ["worker", "fork server"])
def test_a_killed_run_is_retried_with_its_seed(project, undisturbed, victim):
    driver = project.spawn(*project.study(*HANG, "+agents.good.child=true"))
    pid = hung_pid(project)
    worker = next(process for process in project.processes() if process.pid == pid)
    (worker if victim == "worker" else worker.parent()).kill()
    wait_for(lambda: hung_pid(project) != pid)
    project.mend()
    project.finish(driver)
    assert ("good", 4) in project.attempts("killed") and project.outcome() == undisturbed
    wait_for(lambda: not project.processes())


def test_retries_are_bounded_and_never_become_a_score(project, undisturbed):
    trouble = ["agents.bad.trouble=die", "agents.bad.at=[1]", "failed_score=0"]
    assert "killed on each of 3 tries" in project.run(*trouble, status=1)
    assert project.attempts("killed") == [("bad", 1)] * 3
    project.mend()
    project.run(*trouble)
    assert project.outcome() == undisturbed


def test_a_hung_run_is_ended_by_the_time_limit(project):
    project.watches_processes = True
    output = project.run(*HANG, "executor.timeout_min=0.05", "failed_score=0", status=1)
    assert "ran out of time" in output and "executor.timeout_min" in output and "failed_score=VALUE" not in output
    assert project.attempts("timeout") == [("good", 4)] and not project.processes()


def test_a_full_disk_keeps_the_run_that_met_it(project, undisturbed):
    project.watches_processes = True
    disk = project.folder / "results"
    disk.mkdir()
    if os.geteuid() or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", disk]).returncode:
        pytest.skip("a small disk can only be mounted by root")
    try:
        trouble = ["agents.good.trouble=fill", "agents.good.at=[1]", "executor.workers=1", "failed_score=0"]
        assert "disk is full" in project.run(*trouble, status=1)
        assert list(disk.glob("runs/*/good-*/1/score.json")) and not project.processes()
        (disk / "runs" / "ballast").unlink()
        project.run(*trouble)
        assert project.outcome() == undisturbed
        assert len(project.started()) == len(undisturbed[1])
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)
