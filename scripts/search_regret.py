"""Replay searches on recorded runs, and print their mean regret. These are the tables of docs/validation.md.

Usage: python -m scripts.search_regret [--searches N] [--budgets 40 80] [--methods rlcompare zoo random]
"""

import argparse
import heapq
from collections.abc import Callable
from pathlib import Path

import numpy as np
import optuna

from rlcompare import Search
from scripts.simulation import DATA, header, row

TUNING_SEEDS = 5


class Task:
    """The recorded runs of one task. Half of its seeds serve a search, and the others judge the choice."""

    def __init__(self, curves: np.ndarray, points: np.ndarray, rng: np.random.Generator) -> None:
        order = rng.permutation(curves.shape[1])
        self._curves = curves[:, order[:TUNING_SEEDS]]
        self._truth = curves[:, order[TUNING_SEEDS:], -1].mean(axis=1)
        self._points, self.evaluations = points, curves.shape[2]
        self.names = [f"setting {i}" for i in range(points.shape[1])]
        self._is_used = np.zeros(len(points), dtype=bool)
        self._recorded: dict[tuple[float, ...], int] = {}

    def _position(self, settings: dict[str, float]) -> int:
        """Stand in for new settings by the nearest recorded ones that are still unused, so that their runs are new."""
        point = tuple(settings[name] for name in self.names)
        if point not in self._recorded:
            distances = np.linalg.norm(self._points - point, axis=1)
            self._recorded[point] = int(np.lexsort((distances, self._is_used))[0])
            self._is_used[self._recorded[point]] = True
        return self._recorded[point]

    def curve(self, settings: dict[str, float], seed: int) -> np.ndarray:
        return self._curves[self._position(settings), seed]

    def regret(self, settings: dict[str, float]) -> float:
        """Return 0 for the best recorded settings, and 1 for ones that are no better than the average."""
        best = self._truth.max()
        return float((best - self._truth[self._position(settings)]) / (best - self._truth.mean()))


def _search(task: Task, budget: int, seed: int) -> Search:
    return Search({name: {"low": 0.0, "high": 1.0} for name in task.names}, budget=budget, seed=seed)


def with_rlcompare(task: Task, budget: int, seed: int) -> dict[str, float]:
    search = _search(task, budget, seed)
    while not search.finished:
        for trial in search.ask():
            search.tell(trial, task.curve(trial.settings, trial.index)[round(trial.share * task.evaluations) - 1])
    assert search.best is not None
    return search.best


def as_the_zoo(task: Task, budget: int, seed: int) -> dict[str, float]:
    """Tune as RL Zoo does: TPE on one seed, with median pruning after a third of the evaluations."""
    study = optuna.create_study(
        direction="maximize",
        sampler=optuna.samplers.TPESampler(n_startup_trials=10, multivariate=True, seed=seed),
        pruner=optuna.pruners.MedianPruner(n_startup_trials=10, n_warmup_steps=task.evaluations // 3),
    )
    space: dict[str, optuna.distributions.BaseDistribution] = dict.fromkeys(
        task.names, optuna.distributions.FloatDistribution(0, 1)
    )
    left, rng = budget * task.evaluations, np.random.default_rng(seed)
    while left >= task.evaluations:
        trial = study.ask(space)
        for step, value in enumerate(task.curve(trial.params, int(rng.integers(TUNING_SEEDS))).tolist(), 1):
            left -= 1
            trial.report(value, step)
            if step == task.evaluations:
                study.tell(trial, value)
            elif trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
    return study.best_params


def at_random(task: Task, budget: int, seed: int) -> dict[str, float]:
    drawn = np.random.default_rng(seed).random((budget, len(task.names))).tolist()
    return max((dict(zip(task.names, point, strict=True)) for point in drawn), key=lambda each: task.curve(each, 0)[-1])


Method = Callable[[Task, int, int], dict[str, float]]
METHODS: dict[str, Method] = {"rlcompare": with_rlcompare, "zoo": as_the_zoo, "random": at_random}


def regrets(file: Path, method: Method, budget: int, searches: int) -> list[float]:
    """Every method gets the same splits of the seeds."""
    with np.load(file) as stored:
        curves, points = stored["curves"], stored["settings"]
    tasks = (Task(curves, points, np.random.default_rng([len(curves), search])) for search in range(searches))
    return [task.regret(method(task, budget, search)) for search, task in enumerate(tasks)]


def speed_up(task: Task, budget: int, seed: int, workers: int) -> float:
    """Simulate so many workers, and return the work that they did divided by the time that it took them."""
    search, now, work = _search(task, budget, seed), 0.0, 0.0
    running: list[tuple[float, int, int, float]] = []
    started, done = {}, dict[tuple[int, int], float]()
    while not search.finished:
        for trial in [each for each in search.ask() if (each.number, each.index, each.share) not in started]:
            if len(running) < workers:
                cost = trial.share - done.get((trial.number, trial.index), 0)
                started[trial.number, trial.index, trial.share], work = trial, work + cost
                heapq.heappush(running, (now + cost, trial.number, trial.index, trial.share))
        now, *key = heapq.heappop(running)
        trial = started[int(key[0]), int(key[1]), key[2]]
        done[trial.number, trial.index] = trial.share
        search.tell(trial, task.curve(trial.settings, trial.index)[round(trial.share * task.evaluations) - 1])
    return work / now


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--searches", type=int, default=200)
    parser.add_argument("--budgets", type=int, nargs="*", default=[40, 80])
    parser.add_argument("--methods", nargs="*", default=list(METHODS), choices=list(METHODS))
    parser.add_argument("--workers", type=int, nargs="*", default=[4, 8, 16])
    arguments, files = parser.parse_args(), sorted((DATA / "tuning").glob("*.npz"))
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    header(f"Mean regret over {len(files)} tasks, {arguments.searches} searches each", "Method", "Budget", "Regret")
    for budget in arguments.budgets:
        for name in arguments.methods:
            table = np.array([regrets(file, METHODS[name], budget, arguments.searches) for file in files])
            row(name, budget, f"{table.mean():.3f} ± {np.sqrt(table.var(axis=1, ddof=1).mean() / table.size):.3f}")
    if arguments.workers:
        _print_busy_workers(files, arguments)


def _print_busy_workers(files: list[Path], arguments: argparse.Namespace) -> None:
    header("Mean number of busy workers", "Budget", *(f"Of {workers}" for workers in arguments.workers))
    for budget in arguments.budgets:
        means = []
        for workers in arguments.workers:
            stored, rng = map(np.load, files), np.random.default_rng(0)
            tasks = (Task(each["curves"], each["settings"], rng) for each in stored)
            means.append(np.mean([speed_up(task, budget, seed, workers) for seed, task in enumerate(tasks)]))
        row(budget, *(f"{mean:.1f}" for mean in means))


if __name__ == "__main__":
    main()
