"""The ends of a sequential interval, against the test itself on the whole table."""

import numpy as np
import pytest

from rlcompare.stats.boundary import PairTest
from rlcompare.stats.intervals import sequential_interval
from rlcompare.stats.relabellings import relabellings

SCORES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "far from zero": lambda rng, n: 1e7 + rng.normal(size=n),
    "tiny": lambda rng, n: 1e-60 * rng.normal(size=n),
    "huge": lambda rng, n: 1e60 * rng.normal(size=n),
}


@pytest.mark.parametrize("kind", SCORES)
@pytest.mark.parametrize(("size", "interims", "so_far"), [(3, 10, 4), (3, 10, 10), (5, 5, 2), (12, 2, 2)])
def test_an_interval_ends_where_the_whole_table_begins_to_reject(kind, size, interims, so_far):
    labels, rng = relabellings(size, interims, 4000, 0), np.random.default_rng(size + so_far)
    a, b = (SCORES[kind](rng, size * so_far) for _ in range(2))

    def rejects(shift):
        test = PairTest(labels, a - shift, b, 0.05)
        return abs(test.observed[-1]) > test.boundaries(0.05)[-1]

    low, high = sequential_interval(labels, a, b, 0.05)
    step = (high - low) / 200
    assert rejects(low - step / 100) and rejects(high + step / 100)
    assert not rejects(low + step) and not rejects(high - step)
