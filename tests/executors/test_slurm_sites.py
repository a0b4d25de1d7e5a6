"""SLURM as sites and users set it up. All run on the real one; a shim before a command gives its rarer answers."""

import json
import re
import shutil
import signal
import time

import pytest
from helpers import slow, wait_for
from slurm_helpers import HANG, SLURM, UNATTENDED, drained, hung_job, own_rows, trained_once

from rlcompare import InputError
from rlcompare.config.composing import compose_spec
from rlcompare.executors.slurm.commands import Queued
from rlcompare.executors.slurm.options import request
from rlcompare.spec.settings import Slurm

SMALL = ["controller=fixed", "controller.group_size=2", "controller.alpha=0.4"]
MODES = {"attached": SLURM, "unattended": UNATTENDED}


def shim(cluster, command, script):
    """`$real` is the command itself."""
    path = cluster.folder.with_name("shims") / command
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/bash\nreal={shutil.which(command)}\n{script}\n")
    path.chmod(0o755)
    cluster.environ["PATH"] = f"{path.parent}:{cluster.environ['PATH']}"


def as_saver(cluster):
    cluster.add_agent("good", _target_="toys.saver", mean=10, trouble="wait", at=[1])


def waiting_job(cluster):
    wait_for((cluster.folder / "waiting").exists, 200)
    (owner,) = cluster.folder.glob("results/runs/*/good-*/1/attempt-1/owner.json")
    return json.loads(owner.read_text())["job"]


def went_on_in(cluster, job):
    (owner,) = cluster.folder.glob("results/runs/*/good-*/1/attempt-2/owner.json")
    steps = (cluster.folder / "steps-1.log").read_text().split()
    return json.loads(owner.read_text())["job"] == job and steps == list("12345")


def test_the_users_defaults_apply_to_submissions_and_hide_no_job(cluster):
    plain = dict(cluster.environ)
    defaults = {"SQUEUE_PARTITION": "short", "SQUEUE_STATES": "PD", "SCANCEL_PARTITION": "short"}
    defaults |= {"SBATCH_TIMELIMIT": "33", "SBATCH_MEM_PER_NODE": "77", "SBATCH_JOB_NAME": "x", "SBATCH_WAIT": "1"}
    cluster.environ = plain | defaults
    driver = cluster.spawn(*cluster.study(*SLURM, *SMALL, *HANG, "executor.sbatch.export=NONE"))
    hung_job(cluster)
    wait_for(lambda: len(list(cluster.folder.glob("results/runs/*/*/*/score.json"))) == 3)
    driver.send_signal(signal.SIGINT)
    cluster.finish(driver, 130)
    assert "RUNNING" in cluster.call("status", "out")
    cluster.call("cancel", "out")
    cluster.environ = plain
    drained(cluster)
    assert trained_once(cluster) and own_rows(cluster, "%l|%m") == {"33:00|77M"}


@pytest.mark.parametrize("lost", ["running", slow("waiting")])
def test_an_unattended_study_makes_good_a_lost_task_and_leaves_nothing_queued(cluster, undisturbed, lost):
    cluster.run(*UNATTENDED, *HANG, "controller.interims=4", f"executor.workers={1 if lost == 'waiting' else 3}")
    job = hung_job(cluster)
    array, _, index = job.partition("_")
    cluster.shell("scancel", job if lost == "running" else f"{array}_{int(index) + 1}")
    if lost == "running":
        wait_for(lambda: job not in cluster.queue())
    cluster.mend()
    drained(cluster)
    assert cluster.outcome()[1] == undisturbed[1] and cluster.decisions()["finished"]


def test_the_last_task_may_be_the_one_that_is_lost(cluster):
    cluster.run(*UNATTENDED, *SMALL, *HANG)
    job = hung_job(cluster)
    wait_for(lambda: list(cluster.queue().values()).count("RUNNING") == 1 and len(cluster.started()) == 4)
    cluster.shell("scancel", "--signal=KILL", "--full", job)
    hung_job(cluster, attempt=2)
    cluster.mend()
    drained(cluster)
    assert cluster.decisions()["finished"] and cluster.attempts("killed") == [("good", 1)]


@pytest.mark.parametrize(("mode", "name"), [("attached", "USR2"), slow("unattended", "USR2"), slow("attached", "TERM")])
def test_at_a_warning_a_task_saves_and_is_requeued(cluster, mode, name):
    as_saver(cluster)
    driver = cluster.spawn(*cluster.study(*MODES[mode], *SMALL, "executor.retries=0"))
    job = waiting_job(cluster)
    cluster.shell("scancel", f"--signal={name}", "--batch", job)
    wait_for(lambda: cluster.queue().get(job) == "PENDING")
    cluster.mend()
    cluster.finish(driver)
    drained(cluster)
    assert cluster.decisions()["finished"] and went_on_in(cluster, job)


@pytest.mark.slow
def test_a_task_that_is_preempted_with_grace_time_saves_and_is_requeued(cluster):
    as_saver(cluster)
    cluster.run(*UNATTENDED, *SMALL, "executor.per_agent.good.partition=spare", "executor.retries=0")
    job = waiting_job(cluster)
    cluster.shell("sbatch", "--partition=urgent", "--wait", "--wrap=touch mended")
    drained(cluster)
    assert cluster.decisions()["finished"] and went_on_in(cluster, job)


@pytest.mark.slow
def test_real_runs_that_are_longer_than_the_time_limit_finish_with_the_local_scores(cluster):
    design = ["agents=[sac,a2c]", "env=Hopper", "steps=5000", "agents.sac.learning_starts=100", "episodes=2", *SMALL]
    design += ["report=false", "executor.retries=5"]
    executors = {"local": [], **{mode: [*words, "executor.timeout_min=1"] for mode, words in MODES.items()}}
    drivers = [cluster.spawn(*design, *words, f"root={name}", f"out={name}/out") for name, words in executors.items()]
    for driver in drivers:
        output = driver.communicate(timeout=1500)[0]
        assert "Traceback" not in output and driver.returncode == 0, output
    wait_for(lambda: not cluster.queue(), 1500)
    for mode in MODES:
        assert cluster.outcome(f"{mode}/out") == cluster.outcome("local/out")
        records = cluster.folder.glob(f"{mode}/runs/*/sac-*/*/score.json")
        assert [json.loads(record.read_text())["earlier_cpu_seconds"] > 0 for record in records] == [True, True]


@pytest.mark.parametrize("was_taken", [True, slow(False)])
def test_an_unclear_answer_from_sbatch_is_looked_up(cluster, was_taken):
    failure = "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation"
    first = '"$real" "$@" >/dev/null' if was_taken else ":"
    shim(cluster, "sbatch", f'[ -e asked ] && exec "$real" "$@"; touch asked; {first}; echo "{failure}" >&2; exit 1')
    cluster.run(*SLURM, *SMALL)
    assert cluster.decisions()["finished"] and len(own_rows(cluster, "%F")) == 1


@pytest.mark.parametrize("mode", MODES)
def test_jobs_that_ask_for_more_than_a_partition_gives_are_reported_with_the_reason(cluster, mode):
    slowly = ["executor.poll_seconds=2"] * (mode == "unattended")
    output = cluster.run(*MODES[mode], *slowly, "executor.partition=small", "executor.mem_gb=1", status=1)
    # SLURM gives the general reason until its scheduler has looked at the job.
    assert re.search("MaxMemPerLimit|PartitionConfig", output) and not cluster.started()
    drained(cluster)


@pytest.mark.slow
def test_a_held_job_is_reported_and_may_be_released(cluster):
    driver = cluster.spawn(*cluster.study(*SLURM, *SMALL, "executor.sbatch.hold=true"))
    assert any("keeping some of the jobs waiting: JobHeld" in line for line in driver.stdout)
    cluster.shell("scontrol", "release", ",".join(cluster.queue()))
    cluster.finish(driver)


@pytest.mark.parametrize(
    "reason",
    [
        *"QOSMinGRES QOSMinCpuNotSatisfied QOSMaxMemoryPerNode AssocMaxGRESPerJob JobHoldMaxRequeue".split(),
        *("launch failed requeued held", "job requeued in held state"),
    ],
)
def test_reasons_that_never_pass(reason):
    assert Queued("1_0", "PENDING", reason, "").hopeless and not Queued("1_0", "RUNNING", reason, "").hopeless


@pytest.mark.parametrize("reason", "Priority QOSMaxJobsPerUserLimit QOSMaxGRESPerUser AssocGrpCpuLimit".split())
def test_reasons_that_pass(reason):
    assert not Queued("1_0", "PENDING", reason, "").hopeless


AT_MOST_FOUR = """
for word; do [[ $word =~ ^--array=0(-([0-9]+))? ]] && last=${BASH_REMATCH[2]:-0}; done
queued=$(squeue -hr -o %Z | grep -cxF "$PWD")
[ $((queued + last + 1)) -le 4 ] && exec "$real" "$@"
echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2
echo "sbatch: error: Batch job submission failed: Job violates accounting/QOS policy (job submit limit)" >&2
exit 1
"""


@pytest.mark.parametrize("mode", ["unattended", slow("attached")])
def test_a_limit_on_queued_jobs_only_slows_the_study(cluster, undisturbed, mode):
    shim(cluster, "sbatch", AT_MOST_FOUR)
    cluster.run(*MODES[mode])
    drained(cluster)
    assert cluster.outcome() == undisturbed and trained_once(cluster)


ELSEWHERE = """
[ "$1" = --clusters=far ] || { [ "${real##*/}" = squeue ] && exit 0; echo "this cluster is not the one" >&2; exit 1; }
shift; unset SBATCH_CLUSTERS
case ${real##*/} in
  sbatch) echo "$("$real" "$@");far" ;;
  squeue) echo "CLUSTER: far"; "$real" "$@" ;;
  *) "$real" "$@" ;;
esac
"""


def test_jobs_on_another_cluster_are_followed_and_cancelled_there(cluster):
    plain = dict(cluster.environ)
    for command in ("sbatch", "squeue", "scancel", "scontrol"):
        shim(cluster, command, ELSEWHERE)
    driver = cluster.spawn(*cluster.study(*SLURM, *SMALL, *HANG, "executor.sbatch.clusters=far"))
    job = hung_job(cluster)
    assert f"job {job} RUNNING" in cluster.call("status", "out")
    cluster.call("cancel", "out")
    cluster.finish(driver, 1)
    cluster.environ = plain
    drained(cluster)
    assert trained_once(cluster)


def test_a_strangers_job_with_a_remembered_id_is_left_alone(cluster):
    cluster.run(*SLURM, "executor.mode=manual")
    array = cluster.shell("sbatch", "--parsable", "--hold", "--array=0", "--wrap=true").strip()
    (cluster.out / "slurm").mkdir(exist_ok=True)
    remembered = {"format": 1, "name": "rlcompare-long-ago", "jobs": {f"{array}_0": ["good", 0]}}
    (cluster.out / "slurm" / "old.json").write_text(json.dumps(remembered))
    assert "and 0 SLURM jobs" in cluster.call("cancel", "out")
    assert cluster.queue() == {f"{array}_0": "PENDING"}


@pytest.mark.slow
def test_a_job_that_ends_just_before_it_is_cancelled_is_no_error(cluster):
    cluster.run(*UNATTENDED, *SMALL, "executor.sbatch.hold=true")
    shim(cluster, "scancel", '"$real" "$@"; exit 1')
    assert "Cancelled the study" in cluster.call("cancel", "out") and not cluster.queue()


@pytest.fixture
def accounting(cluster):
    if "slurmdbd" not in cluster.shell("scontrol", "show", "config").partition("AccountingStorageType")[2][:60]:
        pytest.skip("this needs LOCAL_SLURM_ACCOUNTING=1, and Debian's slurmdbd and mariadb-server")

    def qos(*limits):
        name = f"q{cluster.mark[:8]}"
        cluster.shell("sacctmgr", "-i", "add", "qos", name, *limits)
        cluster.shell("sacctmgr", "-i", "modify", "user", "root", "set", f"qos+={name}")
        return f"executor.qos={name}"

    return qos


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_with_accounting_a_real_submit_limit_and_a_named_cluster(cluster, accounting, undisturbed, mode):
    cluster.run(*MODES[mode], accounting("MaxSubmitJobsPerUser=4"), "executor.sbatch.clusters=local")
    drained(cluster)
    assert cluster.outcome() == undisturbed and trained_once(cluster)


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "reason"), [("MinTRESPerJob=cpu=4", "QOSMin"), ("MaxTRESPerNode=cpu=1", "PerNode")])
def test_with_accounting_a_real_limit_is_reported(cluster, accounting, limit, reason):
    assert reason in cluster.run(*SLURM, accounting(limit), "executor.cpus=2", status=1)


ONE_SIGHTING = """
swap='s/JobHeld[A-Za-z]*/PartitionTimeLimit/'
if [ ! -e seen ] && "$real" "$@" | grep -q JobHeld; then touch seen; "$real" "$@" | sed "$swap"
else "$real" "$@"; fi
"""


@pytest.mark.parametrize("mode", ["attached", slow("unattended")])
def test_one_sighting_of_a_reason_that_may_pass_cancels_nothing(cluster, mode):
    shim(cluster, "squeue", ONE_SIGHTING)
    driver = cluster.spawn(*cluster.study(*MODES[mode], *SMALL, "executor.sbatch.hold=true"))
    assert any("waiting: JobHeld" in line for line in driver.stdout) and (cluster.folder / "seen").exists()
    cluster.shell("scontrol", "release", ",".join(cluster.queue()))
    cluster.finish(driver)
    drained(cluster)
    assert cluster.decisions()["finished"]


@pytest.mark.slow
def test_a_job_with_several_partitions_may_start_in_another(cluster):
    shim(cluster, "squeue", '"$real" "$@" | sed "s/JobHeld[A-Za-z]*/PartitionTimeLimit/"')
    words = "executor.partition='short,debug'", "executor.sbatch.hold=true", "executor.grace_seconds=0.5"
    driver = cluster.spawn(*cluster.study(*SLURM, *SMALL, *words))
    assert any("waiting: PartitionTimeLimit" in line for line in driver.stdout)
    time.sleep(2)
    cluster.shell("scontrol", "release", ",".join(cluster.queue()))
    cluster.finish(driver)


@pytest.mark.slow
def test_sbatch_is_tried_again_while_its_daemon_is_down_and_gets_the_users_options(cluster):
    down = "sbatch: error: failed to connect to any sack sockets"
    shim(cluster, "sbatch", f'[ -e asked ] && exec "$real" "$@"; touch asked; echo "{down}" >&2; exit 1')
    (cluster.folder / "executor").mkdir()
    site = "defaults: [slurm, _self_]\nsbatch:\n  time: 12:00:00\n  requeue: false\n"
    (cluster.folder / "executor" / "site.yaml").write_text(site)
    cluster.environ["SLURM_UMASK"] = "0007"
    cluster.run("executor=site", *SLURM[1:], *SMALL)
    assert own_rows(cluster, "%l") == {"12:00:00"}
    assert {path.stat().st_mode & 0o777 for path in cluster.out.glob("slurm/logs/*")} == {0o660}
    assert "Requeue=0" in cluster.shell("scontrol", "show", "job", min(own_rows(cluster, "%i")))


@pytest.mark.parametrize(
    ("settings", "present", "absent"),
    [
        ({"gpus": 1, "sbatch": {"cpus-per-gpu": 4}}, "--cpus-per-gpu=4", "--cpus-per-task"),
        ({"gpus": 1, "sbatch": {"gres": "tmp:10G"}}, "--gres=gpu:1,tmp:10G", "--gres=tmp"),
        ({"gpus": 1, "sbatch": {"gres": "gpu:a100:2"}}, "--gres=gpu:a100:2", "--gres=gpu:1"),
        ({"gpus": 1, "sbatch": {"gpus_per_node": 2}}, "--gpus-per-node=2", "--gres"),
        ({"sbatch": {"requeue": False}}, "--no-requeue", "--requeue"),
    ],
)
def test_options_neither_clash_nor_vanish(settings, present, absent):
    words = request(Slurm(**settings), "good").words()
    assert present in words and not any(word.startswith(absent) for word in words)


def test_two_ways_to_ask_for_the_same_thing_are_refused():
    with pytest.raises(InputError, match="both executor.mem_gb and executor.sbatch.mem-per-cpu"):
        request(Slurm(mem_gb=1, sbatch={"mem-per-cpu": "1G"}), "good")


@pytest.mark.parametrize(("written", "minutes"), [("12:00:00", 720), ("1-12", 2160), ("2-00:30:00", 2910), ("90", 90)])
def test_a_time_limit_is_read_as_slurm_reads_it(tmp_path, written, minutes):
    (tmp_path / "executor").mkdir()
    (tmp_path / "executor" / "mine.yaml").write_text(f"defaults: [local, _self_]\ntimeout_min: {written}  # enough\n")
    assert compose_spec(["executor=mine"], tmp_path, {})[0].settings.executor.timeout_min == minutes
