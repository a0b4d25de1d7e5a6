"""What the simulation scripts share: score distributions, simulated studies, and Markdown output."""

import argparse
import csv
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

from rlcompare import Result, Verdict
from rlcompare.controllers.base import Controller

DATA = Path(os.environ.get("RLCOMPARE_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


@dataclass(frozen=True)
class Arm:
    """An agent's score distribution, and its true mean."""

    draw: Callable[[np.random.Generator], float]
    mean: float

    def shifted(self, shift: float) -> "Arm":
        return Arm(lambda rng: self.draw(rng) + shift, self.mean + shift)


def normal(mean: float = 0.0, spread: float = 1.0) -> Arm:
    return Arm(lambda rng: rng.normal(mean, spread), mean)


def mixture(weight: float, first: Arm, second: Arm) -> Arm:
    mean = weight * first.mean + (1 - weight) * second.mean
    return Arm(lambda rng: (first if rng.random() < weight else second).draw(rng), mean)


def resampled(scores: Sequence[float]) -> Arm:
    return Arm(lambda rng: scores[int(rng.random() * len(scores))], float(np.mean(scores)))


SHAPES = {
    "normal": normal(),
    "bimodal": mixture(0.5, normal(-0.95, 0.3), normal(0.95, 0.3)),
    "heavy-tailed": Arm(lambda rng: rng.standard_t(2.5) / 2, 0.0),
    "tied": resampled([-2.0, 0.0, 1.0, 1.0]),
}


def pool(name: str) -> dict[str, list[float]]:
    """Real scores by agent, in file order: 'hopper', 'walker', 'halfcheetah' or 'sac-td3'."""
    if name == "sac-td3":
        return {agent: np.loadtxt(DATA / "halfcheetah" / f"{agent}.txt").tolist() for agent in ("sac", "td3")}
    scores: dict[str, list[float]] = {}
    for path in sorted((DATA / "mujoco" / name).glob("*.csv")):
        for row in csv.DictReader(path.read_text().splitlines()):
            for agent in filter(None, row):
                scores.setdefault(agent, []).append(float(row[agent]))
    return scores


def pool_arms(name: str) -> list[Arm]:
    return [resampled(scores) for scores in pool(name).values()]


def simulate(
    make: Callable[..., Controller], arms: Sequence[Arm], studies: int, seed: int = 0, intervals: bool = False
) -> Iterable[Result]:
    """Finished studies of agents named '0', '1', ...; every 25 of them get new permutations."""
    rng = np.random.default_rng(seed)
    for study in range(studies):
        test = make([str(i) for i in range(len(arms))], seed=study // 25)
        while not test.finished:
            for trial in test.ask():
                test.tell(trial, arms[int(trial.agent)].draw(rng))
        yield test.result(intervals=intervals)


@dataclass(frozen=True)
class Tally:
    studies: int
    errors: int
    found: float
    runs: float


def tally(make: Callable[..., Controller], arms: Sequence[Arm], studies: int, seed: int = 0) -> Tally:
    """Studies with a false difference or a wrong direction, the share of true differences found, and runs per agent."""
    errors = found = true = runs = 0
    for result in simulate(make, arms, studies, seed):
        wrong = False
        for pair in result.pairs:
            truth = np.sign(round(arms[int(pair.agent_a)].mean - arms[int(pair.agent_b)].mean, 9))
            said = {Verdict.BETTER: 1, Verdict.WORSE: -1}.get(pair.verdict, 0)
            wrong |= said not in (0, truth)
            true += truth != 0
            found += truth != 0 and said == truth
        errors += wrong
        runs += sum(result.runs.values())
    return Tally(studies, errors, found / true if true else float("nan"), runs / studies / len(arms))


def rate(count: int, total: int) -> str:
    """A share with its exact 95% interval."""
    low, high = binomtest(int(count), total).proportion_ci()
    return f"{count / total:.3f} ({low:.3f}–{high:.3f})"


def header(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_tables(usage: str, tables: dict[Callable[[int], None], int]) -> None:
    """The command line of a script whose tables each have their own default number of studies."""
    named = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=usage)
    parser.add_argument("tables", nargs="*", default=list(named), help=", ".join(named))
    parser.add_argument("--studies", type=int)
    arguments = parser.parse_args()
    for table in map(named.__getitem__, arguments.tables):
        table(arguments.studies or tables[table])
