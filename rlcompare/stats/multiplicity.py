"""Holm's step-down with Shaffer's divisors."""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

EXACT_UP_TO = 15
LADDER_RATIO = 1.25

Key = TypeVar("Key")


@functools.cache
def possible_true_counts(agents: int) -> frozenset[int]:
    """Return how many pairs can be equal at once, given that equality is transitive (Shaffer, 1986)."""
    if agents <= 1:
        return frozenset({0})
    return frozenset(
        size * (size - 1) // 2 + rest for size in range(1, agents + 1) for rest in possible_true_counts(agents - size)
    )


def _sums(counts: Iterable[int], terms: int) -> list[int]:
    """List every sum of `terms` numbers from the counts. The set of sums is held as the bits of an integer."""
    sums = 1
    for _ in range(terms):
        sums = functools.reduce(operator.or_, [sums << count for count in counts])
    return [total for total in range(sums.bit_length()) if sums >> total & 1]


class Ladder:
    """The levels that a step-down passes through: alpha over the most hypotheses that can still be true.

    With `coarse`, divisors above 15 are rounded up to a geometric ladder, which is cheaper and still valid.

    Equality is transitive within one score only. So with several `scores`, the number of true hypotheses is a sum
    with one possible count for each score.
    """

    def __init__(self, alpha: float, agents: int, *, all_pairs: bool, coarse: bool, scores: int = 1) -> None:
        self._alpha = alpha
        self._counts = _sums(possible_true_counts(agents) if all_pairs else range(agents), scores)[1:]
        self.hypotheses = self._counts[-1]
        self._divisors = [self.hypotheses]
        for count in reversed(self._counts[:-1]):
            if not coarse or count <= EXACT_UP_TO or count * LADDER_RATIO <= self._divisors[-1]:
                self._divisors.append(count)

    def levels(self, rejected: int) -> list[float]:
        """List the level that is in force after this many rejections, followed by every larger level."""
        most_true = max(count for count in self._counts if count <= max(1, self.hypotheses - rejected))
        current = min(divisor for divisor in self._divisors if divisor >= most_true)
        return [self._alpha / divisor for divisor in self._divisors if divisor <= current]

    def step_down(
        self, standing: Iterable[Key], rejected: int, crossing: Callable[[Key, list[float]], int]
    ) -> Iterator[tuple[Key, int, float]]:
        """Yield (hypothesis, sign, level) for each rejection, looking at the rest again whenever the level rises."""
        left = dict.fromkeys(standing)
        examined = None
        while left and (levels := self.levels(rejected)) != examined:
            examined = levels
            for key in list(left):
                if sign := crossing(key, levels):
                    del left[key]
                    rejected += 1
                    yield key, sign, levels[0]
