"""Format numbers, durations and lists as text."""

import itertools
import math
from collections.abc import Sequence

DIGITS, MOST_DIGITS = 4, 10


def count(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def figure(value: float | None, digits: int = DIGITS) -> str:
    """Format a number to `digits` significant digits, with no exponent in the range where scores usually are."""
    if value is None:
        return "–"
    size = abs(float(f"{value:.{digits}g}"))
    if 1000 <= size < 1e9:
        return f"{value:,.{max(0, digits - len(str(int(size))))}f}"
    return f"{value + 0.0:.{digits}g}"


def figures(values: Sequence[float | None]) -> list[str]:
    """Format values that will be compared, with as many digits as it takes to show how far apart they are."""
    neighbours = list(itertools.pairwise(sorted({value for value in values if value is not None})))
    for digits in range(DIGITS, MOST_DIGITS + 1):
        shown = {value: float(figure(value, digits).replace(",", "")) for pair in neighbours for value in pair}
        if all(math.isclose(shown[b] - shown[a], b - a, rel_tol=0.25) for a, b in neighbours):
            return [figure(value, digits) for value in values]
    return [figure(value) for value in values]  # They differ only by rounding.


def chance(value: float | None) -> str:
    """Format a probability, with more decimals if two would round it to exactly 0, one half or 1."""
    if value is None:
        return "–"
    digits = next((n for n in range(2, 9) if round(value, n) not in (0, 0.5, 1)), 2)
    return f"{value:.{digits}f}"


def successes(rate: float | None, episodes: int) -> str:
    """Format a success rate as a count and a percentage, with enough decimals to avoid a false 0% or 100%."""
    if rate is None:
        return "–"
    digits = next((n for n in range(7) if round(100 * rate, n) not in (0, 100)), 0)
    return f"{round(rate * episodes):,} of {episodes:,} ({rate:.{digits}%})"


def percentage_points(low: float | None, high: float | None) -> str:
    return "–" if low is None or high is None else f"{100 * low + 0.0:.1f} to {100 * high + 0.0:.1f} points"


def interval(low: float | None, high: float | None) -> str:
    if low is None and high is None:
        return "–"
    ends = figures([low, high])
    return f"{'-∞' if low is None else ends[0]} to {'∞' if high is None else ends[1]}"


def duration(seconds: float) -> str:
    for unit, size, least in (("days", 86400, 2), ("h", 3600, 1.5), ("min", 60, 1.5)):
        if seconds >= size * least:
            return f"{seconds / size:.{0 if seconds >= 10 * size else 1}f} {unit}"
    return f"{math.ceil(seconds)} s"
