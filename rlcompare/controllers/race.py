"""The end of a search: successive halving over seeds. In each round, the better half of the leaders gets more seeds."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

Scores = tuple[float, ...]  # A run's score on each env that the search covers, with higher as better.
# The key is the number of the settings and the index of the seed. None stands for a failure.
Finals = Mapping[tuple[int, int], Scores | None]
MOST_ROUNDS = 4
MOST_SEEDS_A_ROUND = 5


def merits(scores: Sequence[Sequence[float]]) -> np.ndarray:
    """Make scores comparable. On one env they are taken as they are, and on several by their mean rank."""
    table = np.array(scores, dtype=float).reshape(len(scores), -1) if scores else np.empty((0, 1))
    if table.shape[1] == 1:
        return table[:, 0]
    return np.sign(table[:, None] - table[None]).sum(axis=1).mean(axis=1)


def _halving(starters: int) -> list[int]:
    sizes = [starters]
    while sizes[-1] > 2 and len(sizes) < MOST_ROUNDS:
        sizes.append(math.ceil(sizes[-1] / 2))
    return sizes


def _rounds(runs: int, candidates: int) -> list[int]:
    """Choose how many settings run in each round, with as many in the first round as a budget of `runs` allows."""
    starters = max((size for size in range(2, candidates + 1) if sum(_halving(size)) <= runs), default=0)
    sizes = _halving(starters) if starters else []
    while sizes and len(sizes) < MOST_ROUNDS and sum(sizes) + 2 <= runs:
        sizes.append(2)
    return sizes


class Race:
    """Races the `finishers`, each of which has had its first full run, within a budget that is counted in runs.

    A round adds one seed. Only where a search `has_tried_everything` may a round add more, to use what is left.
    """

    def __init__(self, finishers: Sequence[int], budget: float, has_tried_everything: bool, finals: Finals) -> None:
        self._finishers = [number for number in finishers if finals[number, 0] is not None]
        runs = int(budget + 1e-9)
        self._sizes = _rounds(runs, len(self._finishers))
        spare = runs // sum(self._sizes) if self._sizes and has_tried_everything else 1
        self._seeds_a_round = min(MOST_SEEDS_A_ROUND, spare)

    def _ranked(self, numbers: Sequence[int], seeds: int, finals: Finals) -> list[int]:
        """Order settings by their mean over the first `seeds` seeds. Failures drop out, and ties keep their order."""
        runs = {number: [finals[number, index] for index in range(seeds)] for number in numbers}
        means = {number: np.mean(np.array(own), axis=0) for number, own in runs.items() if None not in own}
        merit = dict(zip(means, merits([own.tolist() for own in means.values()]).tolist(), strict=True))
        return sorted(merit, key=lambda number: -merit[number])

    def _play(self, finals: Finals) -> tuple[list[int], list[tuple[int, int]]]:
        """Replay the rounds. Returns the settings in order of merit, and the runs that the next round lacks."""
        seeds = 1
        standing, behind = self._ranked(self._finishers, seeds, finals), list[int]()
        for size in self._sizes:
            if len(standing) < 2:
                break
            racing, behind = standing[:size], [*standing[size:], *behind]
            new_seeds, seeds = range(seeds, seeds + self._seeds_a_round), seeds + self._seeds_a_round
            if lacking := [(n, index) for index in new_seeds for n in racing if (n, index) not in finals]:
                return [*racing, *behind], lacking
            standing = self._ranked(racing, seeds, finals)
        return [*standing, *behind], []

    def wanted(self, finals: Finals) -> list[tuple[int, int]]:
        return self._play(finals)[1]

    def winner(self, finals: Finals) -> int | None:
        return next(iter(self._play(finals)[0]), None)
