"""Against real slurmctld and slurmd, on a cluster with no working sacct and arrays of at most 25 tasks."""

import re
import shlex
import subprocess

import pytest
from helpers import CHECKOUT, slow
from slurm_helpers import HANG, SLURM, UNATTENDED, drained, hung_job, own_rows, trained_once

from rlcompare.executors.resources import Slots, usable_cores


@pytest.mark.slow
def test_a_task_that_hits_its_time_limit_halts_the_study(cluster):
    driver = cluster.spawn(*cluster.study(*SLURM, *HANG, "executor.per_agent.good.timeout_min=1", "failed_score=0"))
    output = cluster.finish(driver, 1)
    assert "ran out of time" in output and "executor.per_agent.good.timeout_min" in output
    assert cluster.attempts("timeout") == [("good", 1)]


@pytest.mark.slow
def test_real_training_gives_the_same_scores_locally_attached_and_unattended(cluster):
    design = ["agents=[ppo,a2c]", "env=Hopper", "steps=64", "budget.rollout=32", "episodes=1", "report=false"]
    design += ["evaluation.curve_points=0", "controller=fixed", "controller.group_size=2", "controller.alpha=0.4"]
    for name, executor in (("local", []), ("attached", SLURM), ("unattended", UNATTENDED)):
        cluster.call(*design, *executor, f"root={name}", f"out={name}/out")
    drained(cluster)
    assert cluster.decisions("unattended/out")["finished"]
    assert cluster.outcome("local/out") == cluster.outcome("attached/out") == cluster.outcome("unattended/out")


def test_resources_reach_sbatch_as_text_and_needless_jobs_are_cancelled(cluster, undisturbed):
    with pytest.raises(subprocess.CalledProcessError):
        cluster.shell("sacct")
    cluster.run(
        *(*SLURM, "executor.lookahead=1", "agents.good.seconds=600", "+agents.good.slow_from=6"),
        *("executor.per_agent.good.timeout_min=77", "executor.mem_gb=0.1", "executor.setup=['touch set-up']"),
        "executor.sbatch.comment='a b; touch injected'",
    )
    assert cluster.outcome() == undisturbed and trained_once(cluster)
    drained(cluster)
    mine = own_rows(cluster, "%l|%m|%k")
    assert mine == {"1:17:00|103M|a b; touch injected", "1-00:00:00|103M|a b; touch injected"}
    assert (cluster.folder / "set-up").exists() and not (cluster.folder / "injected").exists()


def test_an_unattended_study_is_chunked_and_trains_fewer_runs_than_it_has_tasks(cluster, undisturbed):
    assert "Submitted 60 tasks" in cluster.run(*UNATTENDED, "executor.workers=3")
    assert len(list(cluster.out.glob("slurm/*.json"))) == 3
    drained(cluster)
    assert cluster.outcome() == undisturbed and cluster.decisions()["finished"]
    assert trained_once(cluster) and len(cluster.started()) < 25 and cluster.most_at_once() <= 3


@pytest.mark.slow
def test_the_template_does_the_same_with_plain_sbatch(cluster, undisturbed):
    output = cluster.run(*SLURM, "executor.mode=manual", "controller.interims=4")
    command = shlex.split(next(line for line in output.splitlines() if "sbatch --array=0-23%6" in line))
    cluster.shell(*command[:2], CHECKOUT / command[2], *command[3:])
    drained(cluster)
    assert cluster.outcome()[1] == undisturbed[1] and cluster.decisions()["best"] == "good"
    watched = (
        "import atexit, sys; atexit.register(lambda: print('torch' in sys.modules)); import rlcompare.cli.main as m"
    )
    assert cluster.call("task", "out", 23, program=("-c", f"{watched}; m.main()")).endswith("not needed now.\nFalse\n")


@pytest.mark.slow
def test_the_printed_sbatch_lines_chain_arrays_that_fit_the_cluster(cluster, undisturbed):
    assert cluster.run(*SLURM, "executor.mode=manual").count("sbatch --") == 3
    output = cluster.run(*SLURM, "executor.mode=manual", "executor.max_array_size=7", "executor.workers=2")
    lines = [line for line in output.splitlines() if "sbatch --" in line]
    assert len(lines) == 9 and lines[-1].endswith("--array=0-3%2 scripts/array.sbatch out 56")
    (cluster.folder / "scripts").symlink_to(CHECKOUT / "scripts")
    cluster.shell("sh", "-ec", "\n".join(lines[:3]))
    drained(cluster)
    assert cluster.outcome() == undisturbed and trained_once(cluster) and cluster.most_at_once() <= 2


def test_a_task_trains_although_other_studies_hold_every_slot(cluster):
    cluster.run(*SLURM, "executor.mode=manual")
    slots = Slots(cluster.folder / "results", usable_cores())
    held = list(iter(slots.take, None))
    assert "run 0 of good: done" in cluster.call("task", "out", 0)
    for _, lock in held:
        lock.close()
    slots.close()


def test_cancel_stops_an_array_and_submitting_again_fills_the_gaps(cluster, undisturbed):
    arguments = cluster.study(*UNATTENDED, *HANG, "executor.workers=1", "controller.interims=4")
    cluster.call(*arguments)
    job = hung_job(cluster)
    status = cluster.call("status", "out")
    assert f"job {job} RUNNING" in status and "PENDING" in status
    assert "already stored, running or queued" in cluster.call(*arguments)
    cluster.call("cancel", "out")
    drained(cluster)
    cluster.mend()
    assert "Submitted 22 tasks" in cluster.call(*arguments, "executor.workers=4")
    drained(cluster)
    assert cluster.outcome()[1] == undisturbed[1] and ("good", 1) in cluster.attempts("cancelled")


@pytest.mark.parametrize("command", ["scontrol requeue", slow("scancel")])
def test_a_requeued_or_cancelled_task_is_retried_with_its_seed(cluster, undisturbed, command):
    driver = cluster.spawn(*cluster.study(*SLURM, *HANG))
    first = hung_job(cluster)
    cluster.shell(*command.split(), first)
    assert (hung_job(cluster, attempt=2) == first) == (command == "scontrol requeue")
    cluster.mend()
    cluster.finish(driver)
    assert cluster.outcome() == undisturbed and cluster.attempts("killed") == [("good", 1)]


def test_a_new_driver_adopts_the_jobs_of_a_killed_one(cluster, undisturbed):
    arguments = cluster.study(*SLURM, *HANG, "executor.workers=1")
    driver = cluster.spawn(*arguments)
    hung_job(cluster)
    driver.kill()
    driver.communicate()
    driver = cluster.spawn(*arguments, "executor.workers=6")
    assert "4 jobs adopted" in "".join(driver.stdout.readline() for _ in range(5))
    cluster.mend()
    cluster.finish(driver)
    assert cluster.outcome() == undisturbed and trained_once(cluster)
    assert len(list(cluster.out.glob("slurm/*.json"))) == 2


@pytest.mark.parametrize(
    ("override", "status", "words"),
    [
        ("executor.partition=nowhere", 2, "invalid partition"),
        # SLURM gives the general reason until its scheduler has looked at the job.
        ("executor.partition=short", 1, "PartitionConfig|PartitionTimeLimit"),
        ("executor.setup=['exit 3']", 1, "before the run began"),
    ],
)
def test_jobs_that_cannot_run_end_the_study_instead_of_waiting(cluster, override, status, words):
    assert re.search(words, cluster.run(*SLURM, override, status=status))
    assert not cluster.started()
    drained(cluster)


def test_without_slurm_there_is_a_clear_error(project):
    project.environ["PATH"] = str(project.folder)
    assert "sbatch is not on the PATH" in project.run("executor=slurm", status=2)


@pytest.mark.parametrize(
    ("override", "words"),
    [("executor.account='a\nrm x'", "one line"), ("executor.per_agent.god.cpus=2", "'good'"), ("out='50%'", "no %")],
)
def test_bad_options_are_refused(project, override, words):
    assert words in project.run("executor=slurm", override, status=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "controller",
    [
        "controller=pac controller.score_range=[0,4000] controller.max_runs=2",
        "controller=safety controller.baseline_score=0 controller.budget=9 controller.horizon=5",
    ],
    ids=["pac", "safety"],
)
def test_the_selecting_controllers_train_for_real_locally_and_on_slurm(cluster, controller):
    design = ["agents=[ppo,a2c]", "env=Hopper", "steps=64", "budget.rollout=32", "episodes=1", "report=false"]
    for name, executor in (("local", []), ("attached", SLURM)):
        cluster.call(*design, *controller.split(), *executor, f"root={name}", f"out={name}/out")
    assert cluster.decisions("attached/out")["finished"]
    assert cluster.outcome("local/out") == cluster.outcome("attached/out")


def test_safety_refuses_an_unattended_array(project):
    settings = ["controller=safety", "controller.baseline_score=0", "controller.budget=9", "controller.horizon=5"]
    assert "executor.mode=attached" in project.run(*UNATTENDED, *settings, status=2)


@pytest.mark.slow
def test_a_suite_gives_the_same_tables_in_every_mode(cluster):
    suite = ["envs=[CartPole-v1,Acrobot-v1]", "controller.interims=2", "controller.alpha=0.2"]
    for mode in ("local", "attached", "unattended", "manual"):
        executor = [] if mode == "local" else [*SLURM, f"executor.mode={mode}", "executor.workers=2"]
        output = cluster.run(*suite, *executor, f"root={mode}", f"out={mode}/out")
    command = shlex.split(next(line for line in output.splitlines() if "sbatch --array=0-15%2" in line))
    cluster.shell(*command[:2], CHECKOUT / command[2], *command[3:])
    drained(cluster)
    assert cluster.decisions("local/out")["best"] == "good"
    assert all(
        cluster.outcome(f"{mode}/out") == cluster.outcome("local/out") for mode in ("attached", "unattended", "manual")
    )
