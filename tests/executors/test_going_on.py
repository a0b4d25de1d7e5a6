"""Interrupted runs in real processes: built-in agents' snapshots, and the checkpoints of users' own."""

import json
import signal
import sys

import pytest
from helpers import read_csv, slow, wait_for

from scripts import soak

ONE_LOOK = ["controller=fixed", "controller.group_size=2", "controller.alpha=0.4"]
SCRIPT = """
import os, pathlib, sys, time
seed, file, stop = int(sys.argv[1]), pathlib.Path(sys.argv[2], "step"), pathlib.Path(sys.argv[3])
if not file.exists():
    while not os.path.exists("mended") and not stop.exists():
        pathlib.Path("waiting").touch()
        time.sleep(0.05)
    if stop.exists():
        file.write_text("7")
        print("checkpoint: 7")
        print("score: -1000")
        sys.exit()
print("score:", seed % 100 + 1000 * file.exists())
"""


def with_saver(project, trouble):
    project.add_agent("good", _target_="toys.saver", mean=10, trouble=trouble, at=[1])
    return project


def steps_taken(project):
    return (project.folder / "steps-1.log").read_text().split()


def interrupt(project, *overrides, number=signal.SIGINT):
    driver = project.spawn(*project.study(*overrides))
    wait_for((project.folder / "waiting").exists)
    driver.send_signal(number)
    output = project.finish(driver, 130)
    project.mend()
    return output


@pytest.mark.parametrize("number", [signal.SIGINT, slow(signal.SIGTERM), slow(signal.SIGUSR1)])
def test_a_function_hears_of_the_stop_and_what_it_then_returns_is_no_score(project, undisturbed, number):
    output = interrupt(with_saver(project, "wait"), "steps=5", number=number)
    assert "starts again, unless the agent keeps a checkpoint" in output
    assert "saved at step 2 of 5" in project.call("status", "out")
    project.run("steps=5")
    assert project.outcome() == undisturbed and steps_taken(project) == list("12345")
    (curve,) = project.folder.glob("results/runs/*/good-*/1/attempt-2/curve.csv")
    assert [row["step"] for row in read_csv(curve)] == list("12345")


def test_attempts_that_get_further_use_no_retries_and_their_cpu_time_adds_up(project, undisturbed):
    with_saver(project, "die after each save").run("executor.retries=0")
    assert project.outcome() == undisturbed and project.attempts("killed") == [("good", 1)] * 5
    (row,) = [row for row in read_csv(project.out / "scores.csv") if (row["agent"], row["run"]) == ("good", "1")]
    assert float(row["cpu_seconds"]) >= 5 * 0.05


def test_a_kill_between_a_save_and_the_word_of_it_leaves_no_gap_in_the_curve(project):
    with_saver(project, "die before saying so").run(*ONE_LOOK)
    (curve,) = project.folder.glob("results/runs/*/good-*/1/attempt-2/curve.csv")
    assert [row["step"] for row in read_csv(curve)] == list("12345") == steps_taken(project)


def test_attempts_that_get_no_further_do_use_them(project):
    assert "killed" in with_saver(project, "die at step 3").run("executor.retries=1", status=1)
    assert project.attempts("killed") == [("good", 1)] * 3 and steps_taken(project) == list("12")


def test_a_checkpoint_that_cannot_be_loaded_is_not_the_agents_failure(project):
    assert "checkpoint-1" in with_saver(project, "cannot load").run("failed_score=0", status=1)
    assert not list(project.out.glob("failed/*"))


@pytest.mark.slow
def test_edited_code_does_not_get_the_old_checkpoint(project):
    interrupt(with_saver(project, "wait"))
    with open(project.folder / "toys.py", "a") as file:
        file.write("EDITED = True\n")
    project.run("keep_runs=true")
    assert steps_taken(project) == list("1212345")


def test_a_command_has_a_checkpoint_folder_and_a_stop_file(project):
    (project.folder / "train.py").write_text(SCRIPT)
    project.add_agent("good", command=[sys.executable, "train.py", "{seed}", "{checkpoint_folder}", "{stop_file}"])
    interrupt(project, *ONE_LOOK, "executor.workers=1")
    assert "saved at step 7" in project.call("status", "out")
    project.run(*ONE_LOOK)
    rows = [row for row in read_csv(project.out / "scores.csv") if row["agent"] == "good"]
    assert [float(row["score"]) - int(row["seed"]) % 100 for row in rows] == [1000, 0]


def shell_agent(project, script, **settings):
    """The script gets the seed, the steps and a setting."""
    (project.folder / "train.sh").write_text(script)
    project.add_agent("good", command=["sh", "train.sh", "{seed}", "{steps}", "{base}"], base=0, **settings)


def scores_of_good(project, out="out"):
    return [float(row[3]) for row in project.outcome(out)[1] if row[0] == "good"]


LOGS = """
log=runs/$1-$$.csv; mkdir -p runs; echo step,score > $log
for step in 1 2 3 4; do
  echo $step,$((step + $3)) >> $log; sleep 0.2
  if [ $step = 2 ] && [ -e fragile ] && mkdir killed-$1; then cp $log runs/$1-0.csv; kill -9 $$; fi
done
"""


def test_the_log_of_a_killed_attempt_is_not_scored(project):
    shell_agent(project, LOGS, score_log="runs/{seed}-*", score_rule="mean")
    (project.folder / "fragile").touch()
    project.run(*ONE_LOOK, "steps=4")
    assert scores_of_good(project) == [2.5, 2.5] and len(project.attempts("killed")) == 2


@pytest.mark.slow
def test_studies_that_run_at_once_do_not_read_each_others_logs(project):
    shell_agent(project, LOGS.replace("0.2", "0.5"), score_log="runs/{seed}-*", score_rule="mean")
    studies = [project.study(*ONE_LOOK, f"agents.good.base={base}", f"out={base}", f"root=r{base}") for base in (1, 9)]
    for driver in [project.spawn(*study) for study in studies]:
        project.finish(driver)
    assert (scores_of_good(project, "1"), scores_of_good(project, "9")) == ([3.5, 3.5], [11.5, 11.5])


@pytest.mark.parametrize("number", [signal.SIGINT, slow(signal.SIGKILL)])
def test_a_trainer_that_left_its_process_group_is_ended_too(project, number):
    shell_agent(project, "setsid sh -c 'touch waiting; sleep 600' & wait")
    driver = project.spawn(*project.study(*ONE_LOOK, "executor.workers=1"))
    wait_for((project.folder / "waiting").exists)
    driver.send_signal(number)
    driver.wait()
    wait_for(lambda: not project.processes(), 30)


@pytest.mark.parametrize(("last", "is_doubted"), [(3, True), slow(9, False)])
def test_a_curve_that_ends_early_gets_a_warning(project, last, is_doubted):
    shell_agent(project, f"for step in $(seq {last}); do echo step=$step return=1; done", score_pattern="return=(.*)")
    assert ("may have been cut short" in " ".join(project.run(*ONE_LOOK, "steps=10").split())) == is_doubted


def test_ctrl_c_takes_a_snapshot_and_the_driver_says_who_has_none(project):
    design = ["env=CartPole-v1", "steps=400000", "budget.rollout=64", "episodes=1", "evaluation.curve_points=2"]
    design += ["agents=[a2c,ppo]", "+agents.ppo.wrappers=[toys.Unknown]", "agents.ppo.n_epochs=1", *ONE_LOOK]
    driver = project.spawn(*project.study(*design, "executor.workers=1"))
    wait_for(lambda: list(project.folder.glob("results/runs/*/a2c-*/0/attempt-1/listening")))
    (run,) = project.folder.glob("results/runs/*/a2c-*/0")
    wait_for(lambda: (run / "attempt-1" / "progress.json").exists() or (run / "score.json").exists())
    driver.send_signal(signal.SIGINT)
    output = " ".join(project.finish(driver, 130).split())
    assert "from a snapshot for a2c, taken every 10 min" in output
    assert "run of ppo starts again from its seed: a snapshot does not cover the wrapper Unknown" in output
    step = json.loads((run / "attempt-1" / "saved.json").read_text())["step"]
    assert (run / "snapshots" / f"step-{step}.npz").exists()


@pytest.mark.parametrize(
    ("kind", "kills"), [slow("toy", 12), slow("engine", 20), slow("stock", 20), slow("evaluation", 20)]
)
def test_a_short_soak_ends_with_the_undisturbed_tables(tmp_path, kind, kills):
    tally = soak.soak(kind, kills, tmp_path, seed=0)
    assert tally.kills == kills and tally.differing == 0 and (tally.resumed > 0) == (kind != "evaluation")
    assert not list(tmp_path.glob("**/snapshots"))
