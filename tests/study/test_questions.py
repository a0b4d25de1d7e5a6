"""Train once, and ask many questions."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from helpers import TWO_RUNS, slow

import rlcompare
from rlcompare import StudyHalted

pytestmark = pytest.mark.usefixtures("warm")
SMALL = {"policy_kwargs": {"net_arch": [8]}}
AGENTS = {"ppo": SMALL | {"n_steps": 64}, "sac": SMALL | {"learning_starts": 100, "batch_size": 8}}
HOPPER = {"agents": AGENTS, "env": "Hopper", "steps": 192, "episodes": 4, "controller": TWO_RUNS, "report": False}
HOPPER |= {"evaluation": {"curve_points": 3, "curve_episodes": 2}}


def ask(root, *overrides, **keys):
    given = {override.partition("=")[0] for override in overrides}
    return rlcompare.run(*overrides, **{key: HOPPER[key] for key in HOPPER.keys() - given} | {"root": root} | keys)


def trainings(root):
    return {str(path.relative_to(root)) for path in Path(root).glob("runs/*/*/*/attempt-*")}


def evaluations(root):
    return list(Path(root).glob("runs/*/*/*/evaluation-*"))


def is_a_reanalysis(study):
    return "re-analysis" in (study.folder / "decisions.md").read_text()


@pytest.fixture(scope="module")
def trained_once(tmp_path_factory, warm):
    root = tmp_path_factory.mktemp("trained")
    assert not is_a_reanalysis(ask(root))
    return root


@pytest.fixture
def root(trained_once, tmp_path):
    return shutil.copytree(trained_once, tmp_path / "results")


@pytest.mark.parametrize(
    ("keys", "needs_episodes"),
    [
        ({"metric": "length", "score": "area"}, False),
        ({"metric": "sum:reward_forward", "episodes": 7}, True),
        slow({"metric": "x_position"}, False),
        slow({"score": "area"}, False),
        slow({"score": "at:64"}, False),
        slow({"score": "best"}, None),
        slow({"score": "last:2", "engine": True}, True),
        slow({"evaluation": HOPPER["evaluation"] | {"deterministic": False}}, True),
    ],
    ids=str,
)
def test_a_new_question_trains_nothing_and_equals_a_fresh_study(root, tmp_path, keys, needs_episodes):
    before = trainings(root)
    again, fresh = ask(root, **keys), ask(tmp_path / "fresh", **keys)
    assert trainings(root) == before and needs_episodes in (None, bool(evaluations(root)))
    assert again.result.scores == fresh.result.scores and again.curves().equals(fresh.curves())
    assert is_a_reanalysis(again) and not is_a_reanalysis(fresh)


def test_the_rules_are_what_the_stored_curve_gives_by_hand(root, cli):
    final = ask(root)
    values = final.curves().query("agent == 'sac' and run == 1").value.tolist()
    assert len(values) == 3 and values[-1] == final.result.scores["sac"][1]
    area = ask(root, score="area").result.scores
    assert area["sac"][1] == pytest.approx((values[0] + 2 * values[1] + values[2]) / 4)
    assert ask(root, score="at:128").result.scores["sac"][1] == values[1]
    cli("analyze", final.folder, "score=area", "out=out", "report=false")
    assert rlcompare.load("out").result.scores == area and is_a_reanalysis(rlcompare.load("out"))


def test_the_older_names_ask_the_same_question(root):
    older = ask(root, "evaluation.metric=length", "evaluation.checkpoint=area", "tuning=true")
    assert older.folder == ask(root, metric="length", score="area", engine=True).folder


def test_a_damaged_policy_costs_its_own_run_and_is_named(root, capsys):
    before, first = trainings(root), ask(root).result.scores
    damaged, deleted = sorted(root.glob("runs/*/*/0/attempt-1/policies/final.npz"))
    damaged.write_bytes(damaged.read_bytes()[:-30] + bytes(30))
    deleted.unlink()
    assert ask(root).result.scores == first
    assert ask(root, episodes=5).result.finished
    output = capsys.readouterr().out
    assert str(damaged) in output and str(deleted) in output
    assert sorted(Path(each).parent.name for each in trainings(root) - before) == ["0", "0"]


def test_a_step_that_was_not_kept_is_trained_again_with_the_reason(root, capsys):
    first = ask(root)
    scores = first.result.scores
    assert ask(root, score="at:150").curves().step.unique().tolist() == [64, 128, 150, 192]
    assert "must be trained again: it kept no policy at step 150" in capsys.readouterr().out
    assert len(trainings(root)) == 8 and first.result.scores == scores


@pytest.mark.slow
def test_without_kept_policies_only_stored_episodes_are_reused(tmp_path, capsys):
    ask(tmp_path, save_models=False)
    assert not list(tmp_path.rglob("*.npz"))
    assert ask(tmp_path, save_models=False, metric="length").result.finished and len(trainings(tmp_path)) == 4
    assert ask(tmp_path, episodes=5).result.finished and len(trainings(tmp_path)) == 8
    assert "it was trained with save_models=false" in capsys.readouterr().out


def reporter(run):
    for step, value in [(10, 1), (20, 8), (40, 2)]:
        run.report(step, value)
    return 3


PRINTER = "for step, value in [(10, 1), (20, 8), (40, 3)]: print('step: %d, score: %d' % (step, value))"
PRINTER += "\nprint('score: 3')"


def test_each_rule_on_the_curves_of_a_function_and_a_command(study):
    agents = {"function": reporter, "command": {"command": [sys.executable, "-c", PRINTER, "{seed}"]}}
    by_hand = {"final": (3, 3), "last:2": (5, 5.5), "best": (8, 8), "area": (145 / 30, 155 / 30), "at:20": (8, 8)}
    for rule, expected in by_hand.items():
        done = study(agents=agents, controller=TWO_RUNS, steps=40, score=rule, out=None)
        assert [done.result.scores[agent][0] for agent in agents] == pytest.approx(expected), rule
    assert len(trainings("results")) == 4


def test_an_own_policy_answers_any_metric_but_more_episodes_need_training(study, capsys):
    agents = dict.fromkeys("ab", lambda run: lambda observation: [0.0])
    keys = {"agents": agents, "env": {"id": "toys:Counting-v0", "kwargs": {"reward": 2}}, "controller": TWO_RUNS}
    keys |= {"out": None}
    assert list(study(**keys).result.scores["a"]) == [20, 20]
    assert list(study(**keys, metric="length").result.scores["a"]) == [10, 10] and len(trainings("results")) == 4
    assert study(**keys, episodes=3).result.finished and len(trainings("results")) == 8
    assert "cannot keep the policy of your own agent" in capsys.readouterr().out
    with pytest.raises(StudyHalted, match="needs a learning curve"):
        study(**keys, score="area")


@pytest.mark.slow
def test_evaluation_goes_through_slurm(root, cluster):
    locally = ask(root, episodes=6).result.scores
    before, (evaluation, *_) = trainings(root), evaluations(root)
    shutil.rmtree(evaluation)  # One run is enough, since each task takes seconds to import torch.
    shutil.rmtree(evaluation.with_name("attempt-1") / "measurements")
    slurm = {"name": "slurm", "poll_seconds": 0.5, "grace_seconds": 1}
    keys = HOPPER | {"episodes": 6, "root": str(root), "out": "out", "executor": slurm}
    cluster.call(program=["-c", f"import rlcompare; rlcompare.run(**{keys!r})"])
    assert rlcompare.load(cluster.out).result.scores == locally and trainings(root) == before
    assert json.loads((evaluation / "attempt-1" / "owner.json").read_text())["job"]


LOGGER = """
open(__import__("sys").argv[1] + "/log.csv", "w").write("step,reward,cost\\n10,1,800\\n20,2,200\\n")
print("step: 10, score: 1\\nstep: 20, score: 2")
"""


def test_a_commands_log_gives_its_metrics_and_its_curves(study):
    whole = {"command": [sys.executable, "-c", LOGGER, "{folder}", "{seed}"], "score_log": "log.csv"}
    keys = {"agents": {"whole": whole, "chosen": whole | {"score_metric": "cost"}}, "controller": TWO_RUNS}
    keys |= {"env": {"id": "task", "gymnasium": False}, "out": None}
    assert study(**keys, metric="cost", score="best").result.scores == {"whole": [800, 800], "chosen": [800, 800]}
    assert study(**keys, score="area").result.scores == {"whole": [1.5, 1.5], "chosen": [500, 500]}
    with pytest.raises(StudyHalted, match="its log has no length. It has: reward, cost"):
        study(**keys, metric="length")


def test_analyze_does_not_pass_one_metric_off_as_another(root, cli):
    assert "the study's own command" in cli("analyze", ask(root).folder, "metric=length", status=2)


def test_an_edit_is_named_when_a_new_question_trains_again(study, capsys):
    Path("mine.py").write_text("def train(run):\n    return lambda observation: 0\n")
    keys = {"agents": {name: {"_target_": "mine.train"} for name in "ab"}, "controller": TWO_RUNS, "out": None}
    study(**keys, episodes=1)
    Path("mine.py").write_text("def train(run):\n    return lambda observation: 1  # edited\n")
    study(**keys, episodes=2)
    assert "The source of a (mine.py) has changed since its stored runs" in capsys.readouterr().out
