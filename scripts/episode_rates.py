"""Simulate the paired test of trained policies. These are the tables of docs/validation.md.

Usage: python -m scripts.episode_rates [against_step errors gates pairing] [--studies N]
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from rlcompare import Result, Verdict
from rlcompare.controllers.registry import Choice
from scripts.simulation import header, print_tables, rate, row

Start = Callable[[np.random.Generator], Sequence[float]]  # Draws each policy's score on one start.
# The success rates and the most trials, then STEP's mean trials and power (Snyder et al., 2025).
STEP = [
    ((0.4, 0.564), 200, "103 (0.92)"),
    ((0.5, 0.7), 200, "78 (0.99)"),
    ((0.56, 0.92), 50, "25.3"),
    ((0.28, 0.8), 50, "18.2"),
    ((0.56, 0.92), 200, "25.3"),
    ((0.28, 0.8), 200, "18.2"),
]


def successes(*rates: float) -> Start:
    return lambda rng: (rng.random(len(rates)) < rates).astype(float).tolist()


def studies_of(start: Start, studies: int, require: str | None = None, **options: Any) -> Iterator[Result]:
    """Yield finished tests of policies named '0', '1' and so on."""
    rng = np.random.default_rng(0)
    names = [str(number) for number in range(len(start(rng)))]
    choice = Choice({"name": "paired"} | options).requiring(require)
    for study in range(studies):
        test = choice.build(names, seed=study // 25)
        while not test.finished:
            scores = start(rng)
            for trial in test.ask():
                test.tell(trial, scores[int(trial.agent)])
        yield test.result(intervals=False)


def _episodes_and_power(start: Start, studies: int, **options: Any) -> str:
    results = list(studies_of(start, studies, **options))
    power = np.mean([result.verdict("1", "0") is Verdict.BETTER for result in results])
    return f"{np.mean([result.runs['0'] for result in results]):.1f} ({power:.3f})"


def against_step(studies: int) -> None:
    header("Episodes of each policy (power), at α = 0.1", "Success rates", "STEP", "rlcompare", "With futility=0")
    for rates, most, step in STEP:
        ours = (
            _episodes_and_power(successes(*rates), studies, alpha=0.1, max_episodes=most, **options)
            for options in ({}, {"futility": 0})
        )
        row(f"{rates[0]} and {rates[1]}, at most {most} episodes", step, *ours)


EQUAL: dict[str, Start] = {
    "success rates of 0.05": successes(0.05, 0.05),
    "success rates of 0.5": successes(0.5, 0.5),
    "success rates of 0.95": successes(0.95, 0.95),
    "four policies with success rates of 0.5": successes(0.5, 0.5, 0.5, 0.5),
    "log-normal returns": lambda rng: rng.lognormal(0, 1.5, 2).tolist(),
    "log-normal returns, scaled by the start": lambda rng: (rng.lognormal() * rng.lognormal(0, 1.5, 2)).tolist(),
    "equal means, but only one policy is skewed": lambda rng: [rng.exponential(), rng.normal(1, 1)],
    "equal means, but one collapses on a tenth of the starts": lambda rng: [
        rng.normal(0.9, 0.05),
        rng.normal(1, 0.05) * (rng.random() > 0.1),
    ],
}


def errors(studies: int) -> None:
    header("Equal policies", "Scores", "Any false verdict", "Episodes of each")
    for name, start in EQUAL.items():
        results = list(studies_of(start, studies))
        wrong = sum(any(pair.verdict is not Verdict.UNDECIDED for pair in result.pairs) for result in results)
        row(name, rate(wrong, studies), f"{np.mean([result.runs['0'] for result in results]):.0f}")


GATES: dict[str, tuple[Start, float]] = {
    "success rates of 1 and 0.95": (successes(1, 0.95), 0.05),
    "success rates of 0.6 and 0.5": (successes(0.6, 0.5), 0.1),
    "unit normal returns, half a unit apart": (lambda rng: rng.normal([0.5, 0]).tolist(), 0.5),
    "success rates of 1 and 1": (successes(1, 1), 0.05),
    "success rates of 0.9 and 0.9": (successes(0.9, 0.9), 0.1),
    "equal unit normal returns": (lambda rng: rng.normal([0, 0]).tolist(), 0.5),
}


def gates(studies: int) -> None:
    header("require=no_worse", "The baseline and the new policy", "Margin", "Passes", "Episodes of each")
    for name, (start, margin) in GATES.items():
        results = list(studies_of(start, studies, "no_worse", baseline="0", margin=margin))
        passed = sum(result.verdict("1", "0") is Verdict.NO_WORSE for result in results)
        row(name, margin, rate(passed, studies), f"{np.mean([result.runs['0'] for result in results]):.0f}")


def _with_hard_starts(share: float, is_paired: bool) -> Start:
    """The scores have unit variance, of which the start explains this share, and the second policy leads by 0.3."""

    def draw(rng: np.random.Generator) -> list[float]:
        starts = rng.normal(size=1 if is_paired else 2)
        return (np.sqrt(share) * starts + np.sqrt(1 - share) * rng.normal(size=2) + [0, 0.3]).tolist()

    return draw


def pairing(studies: int) -> None:
    header("Episodes of each policy (power)", "Variance due to the start", "The same starts", "Separate starts")
    for share in (0, 0.5, 0.9):
        row(f"{share:.0%}", *(_episodes_and_power(_with_hard_starts(share, each), studies) for each in (True, False)))


if __name__ == "__main__":
    print_tables(__doc__, {against_step: 2000, errors: 2000, gates: 2000, pairing: 500})
