"""Simulate tuning followed by the test, where all settings are equally good. This is a table of docs/validation.md.

Usage: python -m scripts.search_rates [errors] [--studies N]
"""

from typing import Any

import numpy as np

from rlcompare import AdaStop, Search, Verdict
from rlcompare.spec.design import Agent, Recipe
from rlcompare.spec.encoding import digest
from rlcompare.spec.env import Env
from scripts.simulation import header, print_tables, rate, row

CASES: dict[str, tuple[dict[str, Any], int]] = {
    "20 choices, budget 80": ({"x": list(range(20))}, 80),
    "a range, budget 10": ({"x": {"low": 0, "high": 1}}, 10),
}


def score(study: int, agent: str, settings: dict[str, Any], index: int, is_in_the_search: bool) -> float:
    """Draw a unit normal score that follows from the settings and from the seed that rlcompare gives the run."""
    recipe = Recipe(Env("Toy-v0", {}, []), 1, study, agent, Agent(settings), search="yes" if is_in_the_search else "")
    return float(np.random.default_rng([recipe.run_seed(index), int(digest(settings), 16)]).normal())


def verdict(study: int, space: dict[str, Any], budget: int, has_fresh_seeds: bool) -> Verdict:
    """Tune one agent, and test it against another that is just as good."""
    search = Search(space, budget=budget, seed=study)
    while not search.finished:
        for tried in search.ask():
            search.tell(tried, score(study, "tuned", tried.settings, tried.index, has_fresh_seeds))
    settings, test = {"tuned": search.best or {}, "other": {}}, AdaStop(["tuned", "other"], seed=study // 25)
    while not test.finished:
        for trial in test.ask():
            test.tell(trial, score(study, trial.agent, settings[trial.agent], trial.index, False))
    return test.result(intervals=False).verdict("tuned", "other")


def errors(studies: int) -> None:
    header("False verdicts after tuning", "Space", "The test's seeds", "Any false verdict", "Falsely better")
    for name, (space, budget) in CASES.items():
        for has_fresh_seeds in (True, False):
            found = [verdict(study, space, budget, has_fresh_seeds) for study in range(studies)]
            better, worse = found.count(Verdict.BETTER), found.count(Verdict.WORSE)
            seeds = "fresh, as in rlcompare" if has_fresh_seeds else "those of the search first"
            row(name, seeds, rate(better + worse, studies), rate(better, studies))


if __name__ == "__main__":
    print_tables(__doc__, {errors: 2000})
