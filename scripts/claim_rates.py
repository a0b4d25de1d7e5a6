"""Simulate several scores, gates, recorded agents and curves of unlike rates. Prints the tables of docs/validation.md.

Usage: python -m scripts.claim_rates [several] [second_score] [gates] [suite_gates] [recorded] [rates] [--studies N]
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from rlcompare import Result, Trial, Verdict
from rlcompare.controllers.registry import RECORDED, Choice
from rlcompare.spec.curve import Curve
from rlcompare.spec.grid import AS_LOGGED, shared_grid
from rlcompare.spec.score import parse_rule
from scripts.simulation import Arm, header, mixture, normal, print_tables, rate, row

Draw = Callable[[Trial, np.random.Generator], Sequence[float]]
DIFFERENT = (Verdict.BETTER, Verdict.WORSE)
SKEWED = {
    "normal": normal(),
    "skewed to the right": Arm(lambda rng: rng.exponential() - 1, 0.0),
    "skewed to the left": Arm(lambda rng: 1 - rng.exponential(), 0.0),
}


def studies_of(choice: Choice, agents: str, draw: Draw, studies: int, envs: int = 0) -> Iterator[Result]:
    """Run seeded studies of the agents, each of which is named by one letter."""
    rng = np.random.default_rng(0)
    for study in range(studies):
        test = choice.build(list(agents), study // 25, [f"env {i}" for i in range(envs)])
        while not test.finished:
            for trial in test.ask():
                test.tell_all(trial, draw(trial, rng))
        yield test.result(intervals=False)


def with_scores(scores: int, **options: Any) -> Choice:
    return Choice(options).with_scores({f"score {i}": (True, None) for i in range(scores)})


def correlated(scores: int, correlation: float, lead: float = 0.0) -> Draw:
    """Draw unit normal scores with this correlation. The agent `a` leads on each."""

    def draw(trial: Trial, rng: np.random.Generator) -> Sequence[float]:
        shared, own = rng.normal(), rng.normal(size=scores)
        return lead * (trial.agent == "a") + correlation**0.5 * shared + (1 - correlation) ** 0.5 * own

    return draw


def any_difference(result: Result) -> bool:
    return any(pair.verdict in DIFFERENT for pair in result.pairs)


def passes(result: Result) -> bool:
    return all(pair.verdict is Verdict.NO_WORSE for pair in result.pairs)


def several(studies: int) -> None:
    header("Family-wise error with three scores", "Controller", "Agents", "Independent", "Correlation 0.9")
    designs: list[tuple[dict[str, Any], str, int]] = [
        ({"name": "adastop"}, "ab", 0),
        ({"name": "adastop"}, "abc", 0),
        ({"name": "fixed", "group_size": 10}, "ab", 0),
        ({"name": "suite", "permutations": 2000}, "ab", 5),
    ]
    for options, agents, envs in designs:
        results = (studies_of(with_scores(3, **options), agents, correlated(3, r), studies, envs) for r in (0, 0.9))
        row(f"`{options['name']}`", len(agents), *(rate(sum(map(any_difference, own)), studies) for own in results))


def second_score(studies: int) -> None:
    header("The cost of a second score", "Lead in SDs", "Scores", "Interims", "Power", "Runs per agent")
    for lead in (0.75, 1.0):
        for scores, correlation, interims in [(1, 1.0, 10), *((2, r, k) for r in (0.95,) for k in (10, 11, 12, 13))]:
            choice = with_scores(scores, name="adastop", interims=interims)
            results = list(studies_of(choice, "ab", correlated(scores, correlation, lead), studies))
            power = np.mean([pair.verdict is Verdict.BETTER for result in results for pair in result.pairs])
            label = "one" if scores == 1 else f"two, correlation {correlation}"
            row(lead, label, interims, f"{power:.3f}", f"{np.mean([each.runs['a'] for each in results]):.1f}")


def against(agent: Arm, baseline: Arm) -> Draw:
    return lambda trial, rng: [(agent if trial.agent == "a" else baseline).draw(rng)]


def _gate(name: str, margin: float, **options: Any) -> Choice:
    return Choice({"name": name, "baseline": "b", "margin": margin} | options).requiring("no_worse")


def gates(studies: int) -> None:
    choices = [_gate("adastop", 1), _gate("adastop", 1, margin_runs=1), _gate("fixed", 1, group_size=20)]
    header("Passing with a mean that is lower by the margin of 1", "Scores", "`adastop`", "`margin_runs=1`", "`fixed`")
    cases = {name: (arm.shifted(-1), arm) for name, arm in SKEWED.items()}
    for share in (0.2, 0.1, 0.05):
        collapsing = mixture(share, normal(-1 / share), normal())
        cases[f"collapses on {share:.0%} of seeds"] = collapsing, normal()
    for name, arms in cases.items():
        row(name, *(rate(sum(map(passes, studies_of(c, "ab", against(*arms), studies))), studies) for c in choices))
    header(
        "Identical agents: share that pass (runs per agent)", "Margin in SDs", "`margin_runs`", "Gate", "Equivalence"
    )
    for margin in (1, 0.75):
        for least in (1, 20):
            gate, cells = _gate("adastop", margin, margin_runs=least), []
            for choice, verdict in ((gate, Verdict.NO_WORSE), (gate.requiring("better"), Verdict.EQUIVALENT)):
                results = list(studies_of(choice, "ab", against(normal(), normal()), studies // 4))
                share = sum(result.pairs[0].verdict is verdict for result in results) / len(results)
                cells.append(f"{share:.3f} ({np.mean([result.runs['a'] for result in results]):.1f})")
            row(margin, least, *cells)


def suite_gates(studies: int) -> None:
    header("Passing a suite's gate with a margin of 0.1", "Agent", "1 env", "3 envs", "10 envs")
    cases = {
        "shifted to P = 0.4": normal(-0.3583),
        "collapses on 20% of seeds, P = 0.4": mixture(0.2, normal(-100), normal()),
        "identical": normal(),
    }
    for name, arm in cases.items():
        results = (studies_of(_gate("suite", 0.1), "ab", against(arm, normal()), studies, m) for m in (1, 3, 10))
        row(name, *(rate(sum(map(passes, own)), studies) for own in results))


def recorded(studies: int) -> None:
    header("Against recorded runs", "Recorded runs", "`adastop`: error, power", "`fixed`, 30 trained: error, power")
    for runs in (5, 6, 10, 20):
        sequential = Choice({"name": "adastop", RECORDED: {"b": runs}})
        cells = []
        for choice in (sequential, Choice({"name": "fixed", "group_size": {"a": 30, "b": runs}})):
            if choice is sequential and runs < 6:
                cells.append("refused")
                continue
            found = (studies_of(choice, "ab", against(normal(lead), normal()), studies) for lead in (0, 1.5))
            cells.append(", ".join(f"{sum(map(any_difference, own)) / studies:.3f}" for own in found))
        row(runs, *cells)


def _learner(every: int, rng: np.random.Generator) -> Curve:
    steps = np.arange(every, 10_001, every)
    return Curve.of(steps, rng.normal(1, 0.05) * (1 - np.exp(-steps / 3000)) + rng.normal(0, 0.1, len(steps)))


def _on_curves(text: str, rates: dict[str, int], is_aligned: bool) -> Draw:
    rule, sample = parse_rule("score", text), np.random.default_rng(0)
    grid = shared_grid(rule, {a: [_learner(every, sample)] for a, every in rates.items()}) if is_aligned else AS_LOGGED

    def draw(trial: Trial, rng: np.random.Generator) -> Sequence[float]:
        reduced = grid.applied(_learner(rates[trial.agent], rng), rule).reduce(rule, True)
        return [min(10_000, reduced[0] if reduced else np.nan)]

    return draw


def rates(studies: int) -> None:
    rules = ("reach:0.8", "best", "area")
    header("False verdicts on identical learners", "Steps between points", "Curves", *(f"`{rule}`" for rule in rules))
    for dense, sparse in ((50, 1000), (300, 700)):
        for is_aligned in (False, True):
            draws = (_on_curves(rule, {"a": dense, "b": sparse}, is_aligned) for rule in rules)
            found = (studies_of(Choice({"name": "adastop"}), "ab", draw, studies) for draw in draws)
            cells = (rate(sum(map(any_difference, own)), studies) for own in found)
            row(f"{dense} and {sparse:,}", "on one grid" if is_aligned else "as logged", *cells)


if __name__ == "__main__":
    print_tables(__doc__, dict.fromkeys((several, second_score, gates, suite_gates, recorded, rates), 2000))
