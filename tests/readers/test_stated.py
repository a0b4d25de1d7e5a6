"""Readings that the user states, and the doubts that stop a guessed one."""

from pathlib import Path

import numpy as np
import pytest
from helpers import read_csv

from rlcompare import InputError, read_scores
from rlcompare.readers.meaning import large_tables

RULES = """\
- files: "new/{agent}/{env}_s{seed}.csv"
  step_column: t
  score_column: gain
- files: "old/run{seed}.json"
  agent: baseline
  env: Maze
  metric: test_return
"""
RIGHT = {"Maze": {"x": [13, 23, 33], "y": [14, 24, 34], "baseline": [5, 6]}}


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def log(last, titles="step,reward"):
    return "\n".join([titles, *(f"{1000 * i},{last * (i / 9) ** 2:.4f}" for i in range(1, 10))])


@pytest.fixture
def mixed(cli):
    for agent, offset in (("x", 3), ("y", 4)):
        write({f"in/new/{agent}/Maze_s{s}.csv": f"t,loss,gain\n1,9,0\n2,8,{10 * s + offset}\n" for s in (1, 2, 3)})
    write({f"in/old/run{s}.json": f'{{"test_return": [1, 2, {s + 4}], "length": [3, 3, 4]}}' for s in (1, 2)})
    write({"in/notes.csv": "a,b\n1,2\n3,4\n", "rules.yaml": RULES})


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_reading_is_obeyed_and_what_it_leaves_out_is_listed(mixed, cli):
    assert read_scores("in", reading="rules.yaml") == RIGHT
    assert read_scores("in", reading="rules.yaml", exclude=["*_s2.csv"])["Maze"]["x"] == [13, 33]
    cli("analyze", "in", "reading=rules.yaml", "out=out", "report=false")
    assert [row["place"] for row in read_csv("out/skipped.csv")] == ["in/notes.csv"]
    assert Path("out/reading.yaml").read_text() == RULES


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("step_column", "step_colum", "line 2: a rule has no key 'step_colum'.*step_column"),
        ("old/run", "older/run", "line 4: older/run{seed}.json matches no file"),
        ("old/run", "../run", "line 4: .* lies outside the folder"),
        ("old/run", "/etc/run", "line 4: .* lies outside the folder"),
        ("baseline", "x", "line 4: this rule gives the run of x with the seed 1, and so does .* line 1"),
        ("baseline", "???", "line 5: agent is still to be filled in"),
        ("baseline", "!!python/name:os.system x", "line 5: a reading is plain data"),
        ("  agent: baseline\n", "", "line 4: nothing names the agent"),
        ("gain", "gains", "line 1: .*gains"),
        ('.json"', ".json", r"line \d+: it is not valid YAML"),
    ],
    ids=range(10),
)
def test_a_bad_reading_is_refused_with_its_line(mixed, old, new, cause):
    write({"rules.yaml": RULES.replace(old, new)})
    with pytest.raises(InputError, match=f"rules.yaml, {cause}"):
        read_scores("in", reading="rules.yaml")


def test_a_refusal_leaves_a_draft_that_the_user_completes_in_place(cli):
    for agent, offset in (("x", 3), ("y", 4)):
        write({f"in/{agent}/seed{s}.csv": f"step,foo,bar\n1,9,0\n2,8,{10 * s + offset}\n" for s in (1, 2, 3)})
    words = "analyze", "in", "out=out", "report=false"
    assert "reading=out/reading.yaml" in cli(*words, status=2)
    assert "still to be filled in" in cli(*words, "reading=out/reading.yaml", status=2)
    edited = Path("out/reading.yaml").read_text().replace('"???"', "bar")
    write({"out/reading.yaml": edited})
    cli(*words, status=2)
    cli(*words, "reading=out/reading.yaml")
    assert [float(row["score"]) for row in read_csv("out/scores.csv")] == [13, 23, 33, 14, 24, 34]
    assert Path("out/reading.yaml").read_text() == edited


def runs(pattern, agents=("sac", "ppo"), **keys):
    places = [(agent, seed) for agent in agents for seed in range(3)]
    return {pattern.format(agent, seed): log(50 + 7 * i, **keys) for i, (agent, seed) in enumerate(places)}


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (runs("in/{}/seed{}.csv") | {"in/ppo/seed7.csv": log(50)}, "have the same curve"),
        (runs("in/{}/seed{}.csv", ("mean", "ppo")), "mean would be an agent"),
        (runs("in/{}/seed{}.csv") | {f"in/td3/seed{s}.dat": "no numbers" for s in range(9)}, "td3"),
    ],
    ids=range(3),
)
def test_a_doubtful_guess_is_refused(cli, files, cause):
    write(files)
    with pytest.raises(InputError, match=cause):
        read_scores("in")


def test_a_refusal_suggests_only_keys_that_work(cli):
    for i, agent in enumerate("xy"):
        write({f"in/{agent}/seed{s}.csv": f"step,foo,bar,{agent}only\n1,1,2,3\n2,{s + i},{s + 5},4\n" for s in (1, 2)})
    with pytest.raises(InputError, match="metric=NAME among: (foo, bar|bar, foo)\\.") as refusal:
        read_scores("in")
    assert "only" not in str(refusal.value).partition("metric=NAME")[2]


def test_a_large_table_is_read_as_a_small_one_is(cli, monkeypatch):
    rng = np.random.default_rng(0)
    rows = [
        f"{agent},{env},{seed},{step},{rng.normal(step, 5):.3f}"
        for step in range(0, 300, 10)
        for agent in ("sac", "007")
        for env in ("Ant-v5", "NA")
        for seed in (10, 2, 1)
    ]
    write({"t.csv": "\n".join(["agent,env,seed,step,return", *rows])})
    usual = read_scores("t.csv", score="last:3")
    monkeypatch.setattr(large_tables, "LEAST_BYTES", 0)
    monkeypatch.setattr("rlcompare.readers.meaning.tables.read_sheet", None)
    assert read_scores("t.csv", score="last:3") == usual and len(usual["NA"]["007"]) == 3
