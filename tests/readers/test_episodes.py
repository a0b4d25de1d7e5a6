"""`analyze unit=episode`."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import decisions, read_csv

import rlcompare
from rlcompare import InputError

RNG = np.random.default_rng(4)
OUTCOMES = {name: (RNG.random(30) < rate).astype(int).tolist() for name, rate in (("old", 0.5), ("new", 0.7))}
ROWS = [(name, start, own[start]) for name, own in OUTCOMES.items() for start in range(30)]
WIDE = list(enumerate(zip(*OUTCOMES.values(), strict=True)))


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def lerobot(own):
    episodes = [{"episode_ix": i, "sum_reward": 3.5 * i, "success": bool(x), "seed": 9 + i} for i, x in enumerate(own)]
    return json.dumps({"per_episode": episodes, "aggregated": {"pc_success": 50.0}})


def read(folder, files, **options):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return rlcompare.read_scores(folder, **{"unit": "episode"} | options)[""]


LAYOUTS = {
    "long": {"t.csv": table("policy,trial,success", ROWS)},
    "shuffled starts": {"t.csv": table("policy,seed,success", [*ROWS[:30], *reversed(ROWS[30:])])},
    "numbered, and then sorted": {"t.csv": table("policy,episode,success", sorted(ROWS, key=lambda row: row[2]))},
    "words": {"t.csv": table("Policy,Outcome", [(name, ["Failure", "Success"][x]) for name, _, x in ROWS])},
    "wide": {"t.csv": table("Trial #,old,new", [(i, *row) for i, row in WIDE])},
    "wide words": {"t.csv": table("old,new", [[["no", "yes"][x] for x in row] for _, row in WIDE])},
    "a list each": {f"{name}.txt": "\n".join(map(str, own)) for name, own in OUTCOMES.items()},
    "lists in JSON": {"t.json": json.dumps(OUTCOMES)},
    "LeRobot": {f"{name}/eval_info.json": lerobot(own) for name, own in OUTCOMES.items()},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_pairs(tmp_path, layout):
    assert read(tmp_path, LAYOUTS[layout]) == OUTCOMES


def test_tasks_are_taken_in_turn(tmp_path):
    def info(own):
        tasks = [{"task_group": "g", "task_id": i, "metrics": {"successes": own[i::3]}} for i in range(3)]
        return json.dumps({"per_task": tasks})

    assert read(tmp_path, {f"{name}/eval_info.json": info(own) for name, own in OUTCOMES.items()}) == OUTCOMES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("policy,success", sorted((name, x) for name, _, x in ROWS)), "look sorted"),
        (table("old,new", sorted((row for _, row in WIDE), key=lambda row: row[0] - row[1])), "differences.*sorted"),
        (table("policy,seed,success", ROWS[:35] + ROWS[36:]), "new lacks an episode from the start 5"),
        (table("policy,trial,success", [("old", 0, ""), *ROWS[1:]]), "line 2.*no outcome"),
        (table("policy,trial,success", ROWS + ROWS), "more than once"),
        (table("old,new,duration", [(*row, i) for i, row in WIDE]), "duration does not look like a policy"),
        (table("policy,trial,success,env", [(*row, row[1] % 2) for row in ROWS]), "Choose one with env"),
        (table("policy,trial,success,checkpoint", [(*row, row[1] % 2) for row in ROWS]), "several policies"),
        (table("policy,trial,success", ROWS[:35] + ROWS[36:]), "new lacks episode 5"),
        (table("policy,trial,success", [("old", 0, -1), *ROWS[1:]]), "line 2: -1 is neither a success"),
        (table("old,new", [*(row for _, row in WIDE), map(np.mean, OUTCOMES.values())]), "line 32 looks like the mean"),
    ],
    ids=range(11),
)
def test_doubtful_tables_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, {"t.csv": text})


@pytest.mark.parametrize(
    "files",
    [LAYOUTS["LeRobot"], {"t.csv": table("agent,episode,seed,return", [(n, i, 9 + i, x) for n, i, x in ROWS])}],
)
def test_episodes_are_never_taken_for_runs(tmp_path, files):
    with pytest.raises(InputError, match="unit=episode"):
        read(tmp_path, files, unit=None)


def test_analyze_counts_successes_and_says_how_many_more_to_play(cli):
    Path("t.csv").write_text(table("policy,trial,success", ROWS))
    output = cli("analyze", "t.csv", "unit=episode", "out=out", "report=false")
    old = sum(OUTCOMES["old"])
    assert f"{old} of 30 ({old / 30:.0%})" in output and "at most 170 more" in output
    assert "not about the algorithms" in output and " run" not in output and "gent" not in output
    cli("analyze", "out/scores.csv", "out=again", "report=false")
    assert read_csv("again/decisions.csv") == read_csv("out/decisions.csv") and not decisions("again")["finished"]
    assert "would take each for a training run" in cli("analyze", "out/scores.csv", "controller=adastop", status=2)
    cli("analyze", "t.csv", "unit=episode", "max_episodes=30", "out=all", "report=false")
    assert decisions("all")["finished"]


def test_rows_that_come_in_groups_of_an_unknown_kind_are_pointed_out(cli):
    Path("t.csv").write_text(table("policy,success,object", [(n, x, "cup" if i < 15 else "pan") for n, i, x in ROWS]))
    assert "env_column=object" in cli("analyze", "t.csv", "unit=episode", "report=false")
    assert "belong to 2 tasks" in cli("analyze", "t.csv", "unit=episode", "env_column=object", "report=false")


def test_several_scores_of_the_same_episodes(cli):
    rows = [(name, i, x, i % 7 + 9 * (name == "new") + x) for name, i, x in ROWS]
    Path("t.csv").write_text(table("policy,trial,success,seconds", rows))
    scores = "score={done:{metric:success},time:{metric:seconds,maximize:false}}"
    cli("analyze", "t.csv", "unit=episode", scores, "out=out", "report=false")
    assert [(row["score_name"], row["verdict"]) for row in read_csv("out/decisions.csv")] == [
        ("done", "open"),
        ("time", "better"),
    ]
