"""Studies with several scores, gates, recorded agents, extensions and a cap on compute."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from helpers import CHECKOUT, TWO_RUNS, decisions, read_csv

import rlcompare
from rlcompare import InputError, RequirementNotMet, StudyHalted

FOUR_RUNS = {"name": "fixed", "group_size": 4, "alpha": 0.1}
COST = {"metric": "cost", "maximize": False}


def learners(**agents):
    return {name: {"_target_": "toys.learner"} | settings for name, settings in agents.items()}


def column(study, agent, name=None):
    table = study.scores()
    return table[(table.agent == agent) & (True if name is None else table.score_name == name)].score.tolist()


def test_one_agent_is_better_in_return_and_worse_in_cost(study):
    agents = {name: {"_target_": "toys.driver", "speed": speed} for name, speed in (("fast", 0.9), ("slow", 0.4))}
    keys = {"agents": agents, "env": "toys:Speeding-v0", "controller": FOUR_RUNS, "episodes": 2}
    found = study("score={return:final,cost:{metric:sum:cost,maximize:false}}", **keys)
    assert found.decisions()[["score_name", "verdict"]].values.tolist() == [["return", "better"], ["cost", "worse"]]
    assert column(found, "fast", "cost") == pytest.approx([total**2 / 5 for total in column(found, "fast", "return")])
    with pytest.raises(InputError, match="random actions never gave it"):
        study("score={return:final,harm:{metric:sum:harm}}", **keys | {"out": "other"})


def test_the_rules_read_every_curve_at_the_steps_that_all_agents_have(study):
    keys = {"agents": learners(dense={"every": 25}, sparse={"every": 250}), "steps": 1000, "controller": FOUR_RUNS}
    found = study(score=["best", "area", "reach:0.95"], **keys)
    curves = found.curves()
    for (agent, index), run in curves[curves.step % 250 == 0].groupby(["agent", "run"]):
        heights = run.value.tolist()
        expected = max(heights), (sum(heights) - (heights[0] + heights[-1]) / 2) / 3
        expected += (min([*run.step[run.value >= 0.95], 1000]),)
        assert [column(found, agent, name)[index] for name in found.result.by_score] == pytest.approx(expected)
    with pytest.raises(StudyHalted, match="too few steps in common"):
        study(score="best", **keys | {"agents": learners(a={"every": 170}, b={"every": 230}), "out": "other"})


def test_a_failed_run_is_neither_the_cheapest_nor_the_fastest(study):
    keys = {"agents": learners(a={"crash": [1]}, b={}), "steps": 1000, "controller": FOUR_RUNS}

    def scores(**cost):
        return {"return": {"failed_score": 0}, "speed": "reach:0.5", "cost": COST | cost}

    with pytest.raises(StudyHalted, match="These have none: cost"):
        study(score=scores(), **keys)
    with pytest.raises(StudyHalted, match="The failed_score of cost, 0, is as good as the best real run"):
        study(score=scores(failed_score=0), **keys)
    found = study(score=scores(failed_score=9), **keys)
    assert [column(found, "a", name)[1] for name in scores()] == [0, 1000, 9]
    assert found.decisions().reached_a[1] == 3
    assert column(study(score="reach:0.5", failed_score=0, out="alone", **keys), "a")[1] == 1000


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("score=[final,reach:5] failed_score=0", "One failed_score cannot serve both final and reach:5"),
        ("score=[final,reach:5] controller.margin=1", "One controller.margin cannot serve both"),
        ("score=[final,at:2000000]", "beyond the budget"),
        ("score=[final,area] controller=pac", "does not support several scores"),
        ("score={a:final,b:{metrik:cost}}", "score.b has no key 'metrik'. Did you mean 'metric'"),
        ("score=reach:high", "but must be final, last:K"),
        ("score={a:final,b:{metric:no_such_thing}}", "needs no_such_thing as one number in the last info"),
        ("require=no_worse controller.margin=1", "require needs controller.baseline"),
        ("require=no_worse controller.baseline=bad", "needs controller.margin"),
        ("score={a:{margin:1},b:area} require=no_worse controller.baseline=bad", "a margin for the score b"),
        ("controller=suite controller.margin=0.1", "a margin needs require=no_worse"),
        ("envs=[CartPole-v1,Acrobot-v1] envs.Acrobot.score=reach:1", "the same scores on every env"),
        ("max_cpu_hours=0", "max_cpu_hours must be a number above 0"),
        ("extends=nowhere", "extends must name the folder of a finished study"),
        ("agents.paper.recorded=nowhere.csv", "agents.paper.recorded=nowhere.csv cannot be used"),
        ("agents=[good,sac] agents.sac.recorded=a.csv", "Give the recorded one another name"),
    ],
)
def test_bad_input_is_refused_before_training(study, project, keys, message):
    with pytest.raises(InputError, match=message):
        study(*keys.split())
    assert not project.started() and not project.out.exists()


def test_users_own_keys_and_settings_of_the_new_names_stay_theirs(study, project):
    (project.folder / "own.py").write_text("def train(run, recorded, require):\n    return recorded + require\n")
    project.add_agent("own", _target_="own.train", recorded=1, require="${require}")
    found = study("+require=5", "agents.own.recorded=2", agents=["own", "bad"], controller=TWO_RUNS)
    assert column(found, "own") == [7, 7]


def test_a_gate_sets_the_exit_status_and_raises_in_python(project, study):
    design = ["controller=fixed", "controller.group_size=4", "controller.baseline=bad"]
    assert "The gate passes" in project.run(*design, "require=better")
    gate = [*design, "require=no_worse", "controller.margin=1", "controller.margin_runs=4", "out=gate"]
    output = project.run(*gate, "controller.baseline=good", status=3)
    assert "bad was shown to be worse than good, by more than the margin" in output
    with pytest.raises(RequirementNotMet, match="with bad, and the requirement was not shown either way") as failure:
        study(*gate[:-1], "controller.margin=0.01", agents=["twin", "bad"], out="twin")
    assert failure.value.study.result.pairs[0].verdict == "undecided"


@pytest.mark.slow
def test_the_example_gate_reuses_the_baselines_runs(project):
    shutil.copytree(CHECKOUT / "examples" / "ci_gate", project.folder, dirs_exist_ok=True)
    script, project.environ["PYTHON"] = project.folder / "train.py", sys.executable

    def commit(old="", new=""):
        script.write_text(script.read_text().replace(old, new))
        project.shell("git", "add", "train.py")
        project.shell("git", "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-qm", "change")

    def gate(baseline):
        design = ["controller=fixed", "controller.group_size=4", "controller.margin_runs=4", "controller.margin=150"]
        return project.shell("sh", "-c", f"./gate.sh {baseline} HEAD {' '.join(design)} report=false 2>&1; echo $?")

    project.shell("git", "init", "-q")
    commit()
    commit("candidate", "proposal")
    assert gate("HEAD~").endswith("0\n")
    commit("NOISE = 1.0", "NOISE = 0.0")
    output = gate("HEAD~2")
    assert output.endswith("3\n") and "shown to be worse" in output and "4 of the 8 runs were reused" in output


def write_published(rows, header="agent,env,steps,score"):
    Path("paper.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")


def test_a_new_agent_is_trained_only_until_it_is_told_from_the_recorded_runs(study, project, capsys):
    write_published([("Old", "CartPole-v0", 500, i / 10) for i in range(12)] + [("Other", "CartPole-v0", 500, "nan")])
    keys = ["agents=[good,old]", "agents.old.recorded=paper.csv", "executor.lookahead=0", "steps=1000"]
    found, output = study(*keys), capsys.readouterr().out
    assert "old has 12 runs. A comparison with it can take 4 interims" in output.partition("Interim")[0]
    assert found.result.verdict("good", "old") == "better" and len(project.started()) == 6
    taken = column(found, "old")
    assert set(taken) < {i / 10 for i in range(12)} and taken != sorted(taken) and len(set(taken)) == 6
    warnings = " ".join(decisions()["warnings"])
    assert "someone else's protocol" in warnings and "on CartPole-v0" in warnings and "after 500 steps" in warnings
    assert column(study(*keys, "seed=1", "out=other"), "old") != taken
    write_published([("Old", "CartPole-v0", 500, i) for i in range(5)])
    assert rlcompare.load("out").result == found.result
    with pytest.raises(InputError, match="only 5 recorded runs.*controller=fixed"):
        study(*keys, "out=few")
    with pytest.raises(InputError, match="needs learning curves"):
        study(*keys, "out=few", "score=area")
    assert study(*keys, "out=few", controller=FOUR_RUNS).result.runs == {"good": 4, "old": 5}


def test_recorded_curves_share_the_grid_and_a_sequential_studys_runs_keep_their_order(study):
    keys = {"steps": 1000, "score": {"return": "final", "speed": "reach:0.7", "cost": COST}}
    controller = {"group_size": 3, "interims": 2, "alpha": 0.4}
    first = study(agents=learners(a={"top": 3}, b={"every": 50}), controller=controller, **keys)
    agents = learners(new={"every": 100}) | {"b": {"recorded": "out/scores.csv"}}
    second = study(agents=agents, controller=controller, out="second", **keys)
    for name in keys["score"]:
        assert column(second, "b", name) == column(first, "b", name)[: second.result.runs["b"]]


def test_an_extension_keeps_the_verdicts_reuses_the_runs_and_adds_up_the_error(cli, study, project):
    first = study(controller=FOUR_RUNS).result
    keys = {"extends": "out", "controller": FOUR_RUNS}
    with pytest.raises(InputError, match="steps: stored 1000000, given 5"):
        study(agents=["good", "bad", "twin"], steps=5, out="more", **keys)
    with pytest.raises(InputError, match="adds no agent and no env"):
        study(out="more", **keys)
    project.add_agent("broken", _target_="toys.toy", trouble="raise", at=[0, 1, 2, 3])
    with pytest.raises(StudyHalted):
        study(agents=["good", "bad", "broken"], out="abandoned", **keys)
    found = study(agents=["twin", "good", "bad"], out="more", **keys | {"controller": FOUR_RUNS | {"alpha": 0.15}})
    assert found.result.pairs[0] == first.pairs[0] and found.result.verdict("twin", "good") == "worse"
    assert [agent for agent, *_ in project.started()].count("good") == 4
    (warning,) = (each for each in decisions("more")["warnings"] if "reused" not in each)
    assert "3 tests were made" in warning and "at most 0.35" in warning
    assert "re-analysis" not in cli("analyze", "more", "out=again", "report=false")
    assert read_csv("again/decisions.csv") == read_csv("more/decisions.csv")


def test_a_suite_with_an_added_env_is_a_re_analysis_that_shows_the_earlier_verdict(study):
    controller = {"interims": 1, "group_size": 3}
    study(envs=["CartPole-v1", "Acrobot-v1"], controller=controller)
    found = study(envs=["CartPole-v1", "Acrobot-v1", "Pendulum-v1"], controller=controller, extends="out", out="more")
    assert [(pair.verdict, pair.runs_a) for pair in found.result.pairs] == [("better", 9)]
    table = Path("more/decisions.md").read_text()
    assert "On the earlier envs" in table and "re-analysis" in table and "at most 0.1." in table


def test_a_cap_stops_between_interims_and_raising_it_gives_the_uncapped_verdicts(study, project):
    controller = {"group_size": 2, "interims": 3, "alpha": 0.2, "futility": 0}
    keys = {"agents": learners(a={"burn": 0.2}, b={"burn": 0.2}), "steps": 100, "controller": controller}
    assert study(max_cpu_hours=1e-9, **keys).result.pairs[0].runs_a == 0 and len(project.started()) == 2
    each = max(float(row["cpu_seconds"]) for row in read_csv("out/attempts.csv"))
    stopped = study(max_cpu_hours=6 * each / 3600, **keys).result
    assert (stopped.pairs[0].verdict, stopped.needed, len(project.started())) == ("open", {"a": 2, "b": 2}, 4)
    assert "Raise max_cpu_hours" in " ".join(decisions()["warnings"])
    resumed = study(max_cpu_hours=1, **keys)
    assert resumed.result == rlcompare.compare(resumed.scores()) and resumed.result.finished
    assert len(project.started()) == sum(resumed.result.runs.values())


def test_the_sweeper_tests_the_keys_of_a_returned_mapping(project):
    (project.folder / "config.yaml").write_text(json.dumps({"seed": 0, "speed": 1}))
    (project.folder / "app.py").write_text(
        "import hydra\n"
        "@hydra.main(config_path='.', config_name='config', version_base='1.3')\n"
        "def main(config):\n"
        "    return {'return': config.speed + config.seed / 1e12, 'cost': config.speed**2}\n"
        "main()\n"
    )
    design = "name=fixed group_size=3 alpha=0.3 baseline='1'".split()
    keys = [*(f"controller.{key}" for key in design), "out=out", "report=false", "require=better"]
    keys.append("score={return:final,cost:{metric:cost,maximize:false}}")
    words = ["-m", "hydra/sweeper=rlcompare", "speed=1,2", *(f"hydra.sweeper.{key}" for key in keys)]
    assert "For cost, 2 was shown to be worse than 1" in project.call(*words, program=["app.py"], status=3)
    assert [row["verdict"] for row in read_csv(project.out / "decisions.csv")] == ["better", "worse"]


def test_built_in_agents_answer_several_scores_as_they_answer_each_alone(warm, study):
    agents = {name: {"from": "a2c", "learning_rate": rate} for name, rate in (("slow", 1e-3), ("fast", 1e-2))}
    keys = {"agents": agents, "steps": 200, "episodes": 2, "controller": TWO_RUNS | {"group_size": 3, "alpha": 0.9}}
    keys["evaluation"] = {"curve_points": 4, "curve_episodes": 1}
    rules = ["final", "best", "at:70", "reach:15"]
    together = study(score=rules, save_models=False, **keys)
    curves = together.curves("reach:15")
    for (agent, index), run in curves.groupby(["agent", "run"]):
        assert column(together, agent, "reach:15")[index] == min([*run.step[run.value >= 15], 200])
    assert column(study(score="best", root="fresh", out="best", **keys), "fast") == column(together, "fast", "best")


@pytest.mark.parametrize(
    ("table", "settings", "keys", "message"),
    [
        ("step,return", {}, {"score": "reach:8", "steps": 1000}, "give every agent that budget: steps=300"),
        ("step,score", {}, {"score": {"return": "final", "cost": COST}}, "both be read from score"),
        ("step,return", {"failed_score": 50}, {}, "would make a failure its best run"),
    ],
)
def test_recorded_runs_that_would_mislead_are_refused(study, project, table, settings, keys, message):
    rows = [f"pub,{run},{step},{step / 100 + run / 10}" for run in range(6) for step in (100, 200, 300)]
    rows += [f"pub,6,{step},nan" for step in (100, 200, 300)] if settings else []
    Path("pub.csv").write_text("\n".join([f"agent,seed,{table}", *rows]))
    with pytest.raises(InputError, match=message):
        study(agents=learners(mine={}) | {"pub": {"recorded": "pub.csv"} | settings}, **keys)
    assert not project.started()
