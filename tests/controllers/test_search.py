"""The search as an ask-and-tell object, and its model."""

import math
import random
import subprocess
import sys

import numpy as np
import pytest

from rlcompare import InputError, Search
from rlcompare.controllers.race import merits
from rlcompare.stats import gaussian_process

UNIT = {"low": 0.0, "high": 1.0}


def hill(trial):
    x, y = trial.settings["x"], trial.settings["y"]
    return -((x - 0.7) ** 2) - (y - 0.2) ** 2 + random.Random(f"{x} {y} {trial.index} {trial.share}").gauss(0, 0.01)


def play(search, train, order=None):
    """Tell one score at a time, and return the trials with the steps that each added."""
    added, done = {}, {}
    while not search.finished:
        asked = search.ask()
        trial = order.choice(asked) if order else asked[0]
        key = trial.number, trial.index
        added[(*key, trial.share, repr(trial.settings))], done[key] = trial.share - done.get(key, 0), trial.share
        search.tell(trial, train(trial))
    return added


def test_it_finds_the_top_within_its_budget_in_any_order_of_telling():
    searches = [Search({"x": UNIT, "y": UNIT}, budget=30) for _ in range(3)]
    first, *others = (play(each, hill, random.Random(i) if i else None) for i, each in enumerate(searches))
    assert others == [first, first] and searches[0].best == searches[1].best == searches[2].best
    assert 28 <= sum(first.values()) <= 30 + 1e-9
    assert len({key[0] for key in first}) > 30  # The cut buys more settings than full runs would.
    assert math.dist(searches[0].best.values(), (0.7, 0.2)) < 0.15


def test_lower_can_be_better_and_failures_lose():
    search = Search({"x": UNIT, "y": UNIT}, budget=20, maximize=False, first={"x": 5, "y": 5})
    assert search.ask()[0].settings == {"x": 5, "y": 5} and len(search.ask()) >= 8
    play(search, lambda trial: float("nan") if trial.settings["x"] < 0.3 else trial.settings["x"])
    assert 0.3 <= search.best["x"] < 0.5


def test_a_lucky_first_seed_loses_the_race():
    scores = {"lucky": [9, 0, 0, 0, 0], "steady": [5] * 5, "poor": [1] * 5}
    search = Search({"kind": list(scores)}, budget=10)
    added = play(search, lambda trial: scores[trial.settings["kind"]][trial.index])
    assert search.best == {"kind": "steady"} and {key[2] for key in added} == {1.0}


@pytest.mark.parametrize("score", [None, 1.0])
def test_it_ends_if_all_runs_fail_or_tie(score):
    search = Search({"x": UNIT, "n": {"low": 1, "high": 3}, "net": [[1], [2, 2], None]}, budget=18)
    assert sum(play(search, lambda trial: score).values()) <= 18 + 1e-9
    assert (search.best is None) == (score is None)


def test_no_envs_scale_decides():
    assert merits([(1, 1, 1, 1000), (2, 2, 2, 0)]).argmax() == 1


@pytest.mark.parametrize(
    ("space", "keys", "message"),
    [
        ({"x": {"low": 1, "high": 1}}, {}, "empty"),
        ({"x": {"low": 2, "high": 1}}, {}, "reversed"),
        ({"x": {"low": 0, "high": 1, "log": True}}, {}, "cannot include zero"),
        ({"x": []}, {}, "is empty"),
        ({"x": 3}, {}, "a list of choices"),
        ({}, {}, "must map each setting"),
        ({"x": UNIT}, {"budget": 2}, "too small"),
        ({"x": UNIT}, {"cut": 1.5}, "cut must be"),
    ],
)
def test_bad_input_is_refused(space, keys, message):
    with pytest.raises(InputError, match=message):
        Search(space, **{"budget": 10} | keys)


def test_the_model_gives_the_textbooks_posterior():
    known, new, values = np.array([0.1, 0.4, 0.9]), np.array([0.3, 0.8]), np.array([1.0, -0.5, 0.2])

    def kernel(a, b):
        r = np.abs(a[:, None] - b[None]) / 0.5
        return (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)

    inverse = np.linalg.inv(kernel(known, known) + 0.1 * np.diag([1, 1, 3]))
    gaps = lambda a, b: np.abs(a[:, None] - b[None])[..., None]  # noqa: E731
    fit = gaussian_process.given(gaps(known, known), values, np.array([1, 1, 3]), np.array([0.5]), 0.1)
    mean, spread = fit.predict(gaps(new, known))
    assert mean == pytest.approx(kernel(new, known) @ inverse @ values)
    assert spread**2 == pytest.approx(1 - np.diag(kernel(new, known) @ inverse @ kernel(known, new)))


def test_optuna_is_imported_only_for_a_search():
    code = "import sys, rlcompare.api.running; rlcompare.Search; sys.exit('optuna' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
