"""What keeps the answer valid: planned order, no dropped run, a frozen design, and runs stored once."""

import inspect
import time
from pathlib import Path

import pytest
from helpers import read_csv, wait_for

from rlcompare import InputError


def test_workers_change_nothing_even_if_an_early_run_fails(project, undisturbed):
    driver = project.spawn(
        *project.study(
            "executor.workers=3",
            *("agents.good.trouble=hang", "agents.good.at=[5]", "agents.bad.trouble=raise", "agents.bad.at=[6]"),
        )
    )
    wait_for(lambda: list(project.folder.glob("results/runs/*/bad-*/6/attempt-1/end.json")))
    project.mend()
    project.finish(driver)
    assert project.attempts("error") == [("bad", 6)]
    assert project.outcome() == undisturbed


def test_idle_workers_start_early_and_needless_runs_are_cancelled(project, undisturbed):
    project.watches_processes = True
    project.run("executor.workers=9", "agents.good.seconds=600", "+agents.good.slow_from=6", "agents.bad.seconds=0.3")
    assert ("good", 6) in project.attempts("cancelled")
    assert project.outcome() == undisturbed and not project.processes()


def test_a_finished_study_trains_nothing_and_other_studies_share_its_runs(study, project, undisturbed, capsys):
    def printed(**keys):
        study(**keys)
        return capsys.readouterr().out

    printed(executor={"lookahead": 0})
    starts = project.started()
    assert "re-analysis" not in printed(executor={"workers": 1})
    assert project.started() == starts and project.outcome() == undisturbed
    output = printed(out="second", controller={"alpha": 0.1})
    assert project.started() == starts
    assert "12 of the 12 runs were reused" in output and "re-analysis" in output and "fresh seed" in output
    assert "re-analysis" not in printed(out="third", agents=["good", "twin"])
    assert "re-analysis" not in printed()
    assert "re-analysis" not in printed(out="fourth", seed=1)


def test_two_drivers_never_train_the_same_run(project, undisturbed):
    arguments = project.study("agents.good.seconds=0.3", "executor.lookahead=0", "executor.workers=4")
    for driver in [project.spawn(*arguments) for _ in range(2)]:
        project.finish(driver)
    assert len(project.started()) == 12 and project.outcome() == undisturbed


def test_an_error_halts_the_study_until_it_is_mended(project, undisturbed):
    trouble = ["agents.bad.trouble=raise", "agents.bad.at=[4]"]
    output = project.run(*trouble, status=1)
    assert "run 4 of bad failed: RuntimeError: the toy broke" in output and "failed_score=VALUE" in output
    with open(output.split("Its log: ")[1].splitlines()[0]) as log:
        assert "Traceback" in log.read()
    assert "halted" in project.call("status", "out")
    project.mend()
    project.run(*trouble)
    assert project.outcome() == undisturbed and project.attempts("error") == [("bad", 4)]


def test_nan_is_an_outcome_that_only_failed_score_gets_past(project):
    trouble = ["agents.bad.trouble=diverge", "agents.bad.at=[0]"]
    assert "scored NaN" in project.run(*trouble, status=1)
    project.mend()
    assert "scored NaN" in project.run(*trouble, status=1)
    assert "Failed runs count as a score of -5: 1 of bad" in project.run(*trouble, "failed_score=-5")
    assert [run for run in project.started() if run[:2] == ("bad", 0)][1:] == []
    assert [r["score"] for r in read_csv(project.out / "scores.csv") if r["note"] == "failed"] == ["-5.0"]
    assert "already counts" in project.run(*trouble, "failed_score=3", status=2)


def test_a_failed_score_stands_when_another_study_retries_the_run(study, project):
    trouble = ["agents.bad.trouble=raise", "agents.bad.at=[0]"]
    study(*trouble, failed_score=-1)
    before = project.outcome()
    project.mend()
    study(*trouble, out="second", controller={"alpha": 0.1})
    study(*trouble)
    assert project.outcome() == before != project.outcome("second")


def test_the_design_is_frozen_and_changed_source_is_noticed(study, project):
    study("executor.lookahead=0")
    with pytest.raises(InputError, match="controller.alpha: stored 0.05, given 0.01") as refusal:
        study("controller.alpha=0.01", "agents.good.mean=3")
    assert "agents.good.mean: stored 10, given 3" in str(refusal.value)
    with open(project.folder / "toys.py", "a") as source:
        source.write("# edited\n")
    with pytest.raises(InputError, match=r"\+agents.good.version=2.*keep_runs=true"):
        study()
    study(keep_runs=True)
    assert len(project.started()) == 12
    study("+agents.good.version=2", "+agents.bad.version=2", "executor.lookahead=0", out="second")
    assert len(project.started()) == 24


def slow_and_early(run, saves):
    """Run 2 takes until the file `go on` exists. It logs each start, with the step that it starts from."""
    if run.folder.parent.name == "2":
        state = run.checkpoint_folder / "state" if saves else Path("none")
        print(int(state.exists()), file=open("starts.log", "a"), flush=True)  # noqa: SIM115
        while not Path("go on").exists():
            if saves and run.stop_requested:
                state.touch()
                run.checkpoint_saved(1)
                return 0
            time.sleep(0.05)
    return run.seed % 5


@pytest.mark.parametrize("saves", [False, True])
def test_a_study_that_ends_loses_no_work_that_another_awaits(project, saves):
    source = f"import time\nfrom pathlib import Path\n{inspect.getsource(slow_and_early)}"
    (project.folder / "mine.py").write_text(source)
    project.add_agent("mine", _target_="mine.slow_and_early", saves=saves)
    hang = "agents.good.trouble=hang", "agents.good.at=[0]", "agents.good.mean=99", "executor.workers=8"
    quick = "controller.group_size=2", "controller.interims=2", "controller.alpha=0.8"
    first = project.spawn(*project.study(*hang, *quick, agents="mine,good"))
    wait_for((project.folder / "starts.log").exists)
    three = "controller=fixed", "controller.group_size=3", "controller.alpha=0.4", "executor.workers=9", "out=second"
    second = project.spawn(*project.study(*three, agents="mine,bad"))
    wait_for(lambda: list(project.folder.glob("results/runs/*/mine-*/2/attempt-1/wanted")))
    project.mend()
    wait_for(lambda: first.poll() is not None if saves else project.decisions()["finished"])
    (project.folder / "go on").touch()
    project.finish(first), project.finish(second)
    assert (project.folder / "starts.log").read_text().split() == (["0", "1"] if saves else ["0"])


def test_a_suite_adds_up_the_runs_that_it_reused(study, capsys):
    for alpha in (0.2, 0.1):
        study(envs=["CartPole-v1", "Acrobot-v1"], controller={"interims": 1, "group_size": 4, "alpha": alpha}, out=None)
    assert "16 of the 16 runs were reused" in capsys.readouterr().out
