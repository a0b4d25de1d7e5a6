"""Known runs in many layouts and spellings are read rightly or refused, and never misread."""

import layouts
import pytest
from helpers import slow

from rlcompare import InputError, read_scores

BLOCK = 100


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("first", [0, *(slow(n * BLOCK) for n in range(1, 6))])
def test_a_layout_is_read_rightly_or_refused(tmp_path, first):
    refused = 0
    for seed in range(first, first + BLOCK):
        runs, files = layouts.write(seed, tmp_path / f"case{seed}" / "in")
        try:
            assert layouts.is_right(read_scores(tmp_path / f"case{seed}" / "in"), runs), (seed, files[:3])
        except InputError as error:
            assert "=" in str(error), (seed, error)  # It names the key that settles it.
            refused += 1
    assert refused <= 0.12 * BLOCK
