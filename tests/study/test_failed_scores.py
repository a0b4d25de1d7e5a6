"""A failure never wins, and no value leaves a study that cannot be opened."""

import json
import random
from pathlib import Path

import pytest
from helpers import TWO_RUNS

import rlcompare
from rlcompare import InputError, StudyHalted

ONE_LOOK = {"interims": 1, "group_size": 6}


def paid(run, crashes, sign=1):
    """The agents are equal. Acrobot pays about -200, and any other env about 200."""
    if crashes and run.env_id == "Acrobot-v1":
        raise RuntimeError("it crashed")
    return sign * random.Random(run.seed).gauss(-200 if run.env_id == "Acrobot-v1" else 200, 1)


def agents(sign=1):
    return {name: {"_target_": paid, "crashes": name == "crasher", "sign": sign} for name in ("crasher", "sound")}


@pytest.mark.parametrize("sign", [1, -1])
def test_a_value_that_would_beat_every_real_run_halts_until_the_env_has_its_own(study, sign):
    keys = {"agents": agents(sign), "envs": ["Acrobot-v1", "CartPole-v1"], "failed_score": 0}
    keys["controller"] = ONE_LOOK | {"maximize": sign == 1}
    with pytest.raises(StudyHalted, match="envs.Acrobot-v1.failed_score=VALUE"):
        study(**keys)
    assert not rlcompare.load("out").result.finished
    result = study(f"envs.Acrobot-v1.failed_score={-500 * sign}", **keys).result
    assert result.by_env["Acrobot-v1"].scores["crasher"] == [-500 * sign] * 6 and result.pairs[0].improvement < 0.5
    with pytest.raises(InputError, match="already counts"):
        study("envs.Acrobot-v1.failed_score=7", **keys)


def test_worst_ranks_a_failure_below_every_run_and_shows_no_mean(cli, study, capsys):
    keys = {"agents": agents(), "envs": ["Acrobot-v1", "CartPole-v1"], "controller": ONE_LOOK}
    done = study(**keys, failed_score="worst")
    (pair,) = done.result.by_env["Acrobot-v1"].pairs
    assert (pair.improvement, pair.mean_a) == (0, None) and pair.mean_b == pytest.approx(-200, abs=3)
    assert done.figure("scores").axes[0].get_ylim()[0] > -210
    shown = capsys.readouterr().out + "".join((done.folder / f"decisions.{end}").read_text() for end in ("md", "tex"))
    assert "Failed runs rank below every real run: 6 of crasher" in shown and "e+14" not in shown
    assert "Only controller=suite" in cli("analyze", done.folder, "controller=fixed", "report=false", status=2)
    with pytest.raises(InputError, match="needs a test of ranks"):
        study(failed_score="worst", out="other")


def test_on_one_env_too_a_failure_wins_only_on_request(study):
    keys = {"agents": agents(), "env": "Acrobot-v1", "controller": TWO_RUNS, "failed_score": 0}
    with pytest.raises(StudyHalted, match="env.failed_score=VALUE"):
        study(**keys)
    assert study("env.failed_score=0", **keys).result.best == "crasher"


@pytest.mark.parametrize("word", ["failed_score=-1e308", "env.failed_score=1e200", "failed_score=least", "seed=1e30"])
def test_a_value_is_refused_or_the_study_opens(study, word):
    try:
        study(word, "agents.bad.trouble=raise", "agents.bad.at=[0]", controller=TWO_RUNS)
    except InputError:
        assert not Path("out").exists()
    except StudyHalted:
        assert word.startswith("seed") and not rlcompare.load("out").result.finished
    else:
        pytest.fail("The failure was given a score.")


def test_an_unusable_value_that_was_stored_gives_way_to_a_new_one(study):
    trouble = "agents.bad.trouble=raise", "agents.bad.at=[0]"
    study(*trouble, controller=TWO_RUNS, failed_score=-1)
    (stand_in,) = Path("out/failed").iterdir()
    stand_in.write_text(json.dumps(json.loads(stand_in.read_text()) | {"score": -1e308}))
    assert study(*trouble, controller=TWO_RUNS, failed_score=-9).result.scores["bad"][0] == -9
