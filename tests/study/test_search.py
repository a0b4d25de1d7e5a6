"""Searches in the main job and under `rlcompare tune`."""

import random
import signal
import sys
import time
from collections import Counter
from pathlib import Path

import pytest
import yaml
from helpers import TWO_RUNS, decisions, read_csv, slow, wait_for
from slurm_helpers import SLURM, UNATTENDED, drained

import rlcompare
from rlcompare import InputError, StudyHalted
from rlcompare.config.composing import compose_spec

X = {"x": {"low": 0, "high": 1}}
FIXED = ["controller=fixed", "controller.group_size=2", "controller.alpha=0.4"]
WORDS = ["steps=1000", "search.budget=8", "search.space.a.x={low:0,high:1}", "search.space.b={}", *FIXED]


def hills(**agents):
    return {name: {"_target_": "toys.hill", "x": 0.0} | settings for name, settings in agents.items()}


def add_hills(project, **settings):
    for name, own in hills(a=settings, b={"x": 0.5}).items():
        project.add_agent(name, **own)


def tune_a(study, settings=(), search=(), **keys):
    search = {"budget": 10, "space": {"a": X, "b": {}}} | dict(search)
    return study(
        **{"agents": hills(a=dict(settings), b={"x": 0.5}), "steps": 1000, "controller": TWO_RUNS} | keys, search=search
    )


def trials(out="out"):
    return read_csv(f"{out}/search/trials.csv")


def steps_taken():
    """The steps that each seed and x of a hill has really taken."""
    lines = Path("tenths.log").read_text().splitlines()
    return {run: 100 * tenths for run, tenths in Counter(tuple(line.split()[:2]) for line in lines).items()}


def test_the_winners_are_compared_on_fresh_seeds_within_the_budget(study, cli):
    found = tune_a(study, {"breaks": "raise"}, {"budget": 14}, executor={"workers": 1}, report=True)
    rows, taken = trials(), steps_taken()
    assert list(rows[0]) == ["agent", "env", "seed", "steps", "score", "x"] and rows[0]["x"] == "0.0"
    assert 12_000 < sum(int(row["steps"]) for row in rows) <= 14_000 and "200" in {row["steps"] for row in rows}
    assert all(taken[row["seed"], row["x"]] == int(row["steps"]) for row in rows if row["score"])
    assert all(not row["score"] for row in rows if float(row["x"]) > 0.9)
    winner = yaml.safe_load(Path("out/search/agents/a.yaml").read_text())
    assert winner == {"_target_": "toys.hill", "x": pytest.approx(0.7, abs=0.12), "breaks": "raise"}
    seeds = found.scores().query("agent == 'a'").seed.astype(str)
    assert not set(seeds) & {row["seed"] for row in rows} and {(seed, str(winner["x"])) for seed in seeds} <= set(taken)
    assert found.result.verdict("a", "b") == "better"
    page = Path("out/report.html").read_text()
    for text in ("The search for a", "0 to 1", "14 full runs", "about these tuned settings", "b were not tuned"):
        assert text in page
    assert "could not be drawn" not in page

    # Neither the same command, nor a study of the winners' files, trains anything.
    tune_a(study, {"breaks": "raise"}, {"budget": 14})
    again = study(agents=["a", "b"], steps=1000, controller=TWO_RUNS, config_dir="out/search", out="again")
    assert again.result.scores == found.result.scores and steps_taken() == taken
    with pytest.raises(InputError, match="search.budget: stored 14.0, given 10.0"):
        tune_a(study, {"breaks": "raise"})


@pytest.mark.parametrize("kills", [2, slow(12)])
def test_workers_and_kills_change_nothing(project, kills):
    add_hills(project, breaks="diverge", seconds=0.1)
    words = [*WORDS, "search.budget=12", "executor.retries=50"]
    for workers in (1, 4):
        project.run(*words, f"executor.workers={workers}", f"root=r{workers}", f"out=o{workers}", agents="a,b")
    log, rng = project.folder / "tenths.log", random.Random(0)
    for _ in range(kills):
        size = log.stat().st_size + rng.randrange(1, 1500 // kills)
        process = project.spawn(*project.study(*words, "executor.workers=3", agents="a,b"))
        wait_for(lambda: log.stat().st_size > size or process.poll() is not None)  # noqa: B023
        process.send_signal(signal.SIGKILL)
        process.communicate()
        time.sleep(0.2)
    if kills == 2:
        assert "The search is unfinished" in project.call("status", "out")
        assert not rlcompare.load(project.out).result.finished
    project.run(*words, agents="a,b")
    for name in ("search/trials.csv", "search/agents/a.yaml", "decisions.csv"):
        assert len({(project.folder / out / name).read_text() for out in ("o1", "o4", "out")}) == 1


def test_tune_reports_the_score_of_fresh_seeds(project):
    add_hills(project, curve=False, noise=1)
    output = project.call("tune", *project.study("steps=10", "search.budget=5", WORDS[2], agents="a"))
    rows = trials(project.out)
    assert "no learning curve of the metric" in output and {row["steps"] for row in rows} == {"10"}
    x = yaml.safe_load((project.out / "search/agents/a.yaml").read_text())["x"]
    runs = {tuple(line.split()[:2]) for line in (project.folder / "tenths.log").read_text().splitlines()}
    fresh = [seed for seed, _ in runs if seed not in {row["seed"] for row in rows}]
    scores = [random.Random(f"{seed} {x}").gauss(-10 * (x - 0.7) ** 2, 1) for seed in fresh]
    assert len(scores) == 5 and f" {sum(scores) / 5:.4g} " in output


def test_a_command_is_cut_through_its_lines(study):
    Path("train.py").write_text(
        "import sys, time\nx = float(sys.argv[2])\nfor step in (200, 1000):\n"
        "    print(f'step: {step}, score: {x}')\n    time.sleep(0.4 * (step == 200))\n"
        "open('ended', 'a').write(f'{x}\\n')\nprint(f'score: {x}')\n"
    )
    agent = {"command": [sys.executable, "-S", "train.py", "{seed}", "{x}"], "x": 0.0}
    keys = {"agents": {"a": agent, "good": {}}, "steps": 1000, "controller": TWO_RUNS | {"maximize": False}}
    study(**keys, search={"budget": 6, "space": {"a": X, "good": {}}})
    cut = {row["x"] for row in trials() if row["steps"] == "200"}
    assert cut and not cut & set(Path("ended").read_text().split())
    assert yaml.safe_load(Path("out/search/agents/a.yaml").read_text())["x"] == 0


@pytest.mark.parametrize("shared", [True, slow(False)])
def test_a_suite_has_one_winner_or_one_for_each_env(study, shared):
    envs = ["CartPole-v1", "Acrobot-v1"]
    controller = {"name": "suite", "interims": 1, "group_size": 3}
    tune_a(study, {}, {"budget": 7, "shared": shared}, envs=envs, controller=controller, executor={"workers": 1})
    tried = [[row["x"] for row in trials() if row["env"] == env] for env in envs]
    assert (tried[0] == tried[1]) == shared
    assert Path("out/search", "" if shared else "envs/Acrobot-v1", "agents/a.yaml").exists()
    taken = steps_taken()
    assert all(taken[row["seed"], row["x"]] == 200 for row in trials() if row["steps"] == "200")
    assert len(decisions()["evidence"]["parts"][0]["provenance"]["tuning"]["searches"]) == 1


def test_it_halts_if_the_first_trials_all_fail_and_goes_on_once_mended(study):
    Path("fragile.py").write_text("def train(run, x=0):\n    raise RuntimeError('a typo')\n")
    keys = {"agents": {"a": {"_target_": "fragile.train"}, "good": {}}, "controller": TWO_RUNS}
    keys["search"] = {"budget": 5, "space": {"a": X, "good": {}}}
    with pytest.raises(StudyHalted, match="all that it tried has failed: trial 0 of a failed: RuntimeError: a typo"):
        study(**keys)
    Path("fragile.py").write_text("def train(run, x=0):\n    return x\n")
    assert study(**keys).result.finished and all(row["score"] for row in trials())
    Path("fragile.py").write_text("def train(run, x=0):\n    return -x\n")
    with pytest.raises(InputError, match="has changed since the stored runs"):
        study(**keys, out="other")


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ({"space": {"a": {"nose": [1, 2]}, "b": {}}}, "search.space.a.nose cannot be searched.*Did you mean 'noise'"),
        ({"space": {"a": {"shape": {"depth": [1, 2]}}, "b": {}}}, "is not among the agent's settings"),
        ({"space": {"a": {"x": "interval(1, 0)"}, "b": {}}}, "reversed"),
        ({"space": {"a": {"_target_": ["a.b", "c.d"]}, "b": {}}}, "makes another agent"),
        ({"space": {"a": X}}, "b has no space to search"),
        ({"space": {"c": X}}, "search.space has no key 'c'"),
        ({"budget": 3}, "too small to search with"),
        ({"score": "area"}, "search.score is 'area'"),
    ],
)
def test_bad_input_is_refused_before_training(study, search, message):
    with pytest.raises(InputError, match=message):
        tune_a(study, {}, search)
    assert not Path("tenths.log").exists() and not Path("out").exists()


def test_a_file_may_hold_the_strings_of_hydras_sweeper(tmp_path):
    space = {"gamma": "choice(0.99, 0.9)", "n_epochs": "range(3, 6)", "n_steps": "range(8, 32, 8)"}
    space |= {"learning_rate": "tag(log, interval(1e-5, 1e-2))", "policy_kwargs": {"net_arch": [[8], [8, 8]]}}
    (tmp_path / "search").mkdir()
    (tmp_path / "search/wide.yaml").write_text(yaml.safe_dump({"budget": 9, "space": {"ppo": space}}))
    spaces = compose_spec(["+search=wide"], tmp_path, {})[0].search.spaces
    assert spaces["ppo"] == {
        "gamma": [0.9, 0.99],
        "learning_rate": {"low": 1e-5, "high": 1e-2, "log": True, "integer": False},
        "n_epochs": {"low": 3, "high": 6, "log": False, "integer": True},
        "n_steps": [8, 16, 24, 32],
        "policy_kwargs.net_arch": [[8], [8, 8]],
    }
    assert "tau" in spaces["sac"]
    own, warnings = compose_spec(["+search.budget=3", "seed=${search.budget}"], None, {})
    assert own.search is None and "a key of your own" in warnings[0]


def test_a_built_in_agent_that_passes_the_cut_ends_as_an_uncut_one(warm, study):
    keys = {"agents": ["a2c", "good"], "steps": 200, "episodes": 3, "controller": TWO_RUNS}
    keys["evaluation"] = {"curve_points": 0, "curve_episodes": 2}
    space = {"a2c": {"learning_rate.start": {"low": 1e-3, "high": 0.1, "log": True}}, "good": {}}
    study(**keys, search={"budget": 5, "space": space, "cut": 0.5})
    study(**keys, search={"budget": 5, "space": space, "cut": None}, out="uncut")
    assert trials()[:3] == trials("uncut")[:3] and len({row["score"] for row in trials()}) > 1
    assert len(list(Path("results/runs").glob("*/search/*/0/early.json"))) >= 4
    again = study(**keys | {"agents": ["good", "a2c"]}, config_dir="out/search", out="again")
    assert again.scores().note.tolist() == ["reused"] * 4


def test_a_tuned_study_after_an_untuned_one_is_not_said_to_reuse_runs(study):
    study(agents=hills(a={"x": 0.0}, b={}), steps=1000, controller=TWO_RUNS, out="untuned")
    tune_a(study, {"x": 0.0}, {"budget": 8})
    assert not any("variants" in warning for warning in decisions()["warnings"])


def test_it_warns_of_a_test_on_the_runs_that_chose_an_agent(study):
    variants, keys = (
        hills(a={"x": 0.6}, b={"x": 0.5}, c={"x": 0.4}),
        {"steps": 10, "controller": TWO_RUNS | {"alpha": 0.9}},
    )
    keys["controller"] |= {"group_size": 3}
    study(agents=variants, **keys)
    assert not any("variants" in warning for warning in decisions()["warnings"])
    study(agents={"a": variants["a"], "good": {}}, **keys, out="chosen")
    assert any(
        "variants of a on these same runs" in each and "seed" in each for each in decisions("chosen")["warnings"]
    )
    study(agents={"a": variants["a"], "good": {}}, **keys, out="fresh", seed=1)
    assert not any("variants" in warning for warning in decisions("fresh")["warnings"])


@pytest.mark.parametrize("executor", [UNATTENDED, slow(SLURM)])
def test_slurm_gives_the_same_search_and_verdict(cluster, executor):
    add_hills(cluster)
    words = [*WORDS, "search.budget=6"]
    cluster.run(*words, "root=local", "out=local/out", agents="a,b")
    cluster.run(*words, *executor, agents="a,b")
    drained(cluster)
    assert trials(cluster.out) == trials(cluster.folder / "local/out") and cluster.outcome() == cluster.outcome(
        "local/out"
    )


def test_a_winner_s_file_keeps_text_as_text_and_each_env_s_own_values(study):
    agents = hills(a={"breaks": "1e-3"}, b={"x": 0.5})
    search = {"budget": 5, "shared": True, "space": {"a": {"x": [0.2, 0.7]}, "b": {}}}
    keys = {"envs": ["CartPole-v1", "Acrobot-v1"], "controller": {"interims": 2}, "steps": 1000}
    study("envs.CartPole-v1.agents.a.x=0.1", agents=agents, search=search, **keys)
    texts = [path.read_text() for path in Path("out/search/envs").glob("*/agents/a.yaml")]
    assert len(texts) == 2 and all("breaks: '1e-3'" in text for text in texts)


def test_a_search_that_mostly_fails_says_so_beside_the_verdict(study):
    tune_a(study, {"breaks": "raise"}, {"budget": 5, "space": {"a": {"x": {"low": 0.95, "high": 1.0}}, "b": {}}})
    assert any("in the search for a failed" in warning for warning in decisions()["warnings"])


def test_choosing_among_the_winners_of_several_searches_is_warned_of(project):
    add_hills(project)
    for x in (0.6, 0.7, 0.8):
        project.call(
            "tune",
            *project.study("steps=1000", "search.budget=5", f"search.space.a.x=[0.1,{x}]", f"out=t{x}", agents="a"),
        )
    assert "compared variants of a" in project.run("steps=1000", "agents.a.x=0.7", *FIXED, agents="a,b")
