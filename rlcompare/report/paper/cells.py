"""Estimates as cells of a table, rounded to two significant digits of their uncertainty."""

import dataclasses
import math
from collections.abc import Sequence

from rlcompare.report.paper.layout import Cell

SMALLER = 0.92  # The width of a character in the smaller text after a number, as a share of the usual width.
NOISE = 1e-12  # An uncertainty below this share of its value is only rounding.
MOST_DECIMALS = 7
# These are the 97.5% quantiles of the normal distribution, and of Student's t for 1 to 9 degrees of freedom.
NORMAL_QUANTILE = 1.959964
T_QUANTILES = dict(enumerate([12.7062, 4.30265, 3.18245, 2.77645, 2.57058, 2.44691, 2.36462, 2.30600, 2.26216], 1))


def rounded(value: float, uncertainty: float) -> str:
    """Write a value to the second significant digit of an uncertainty, or to four digits if there is none."""
    if uncertainty <= NOISE * abs(value):
        return f"{value + 0.0:.4g}" if abs(value) < 1000 or abs(value) >= 1e10 else f"{value:.0f}"
    decimals = 1 - math.floor(math.log10(float(f"{uncertainty:.2g}")))
    if abs(decimals) > MOST_DECIMALS and value:
        return f"{value:.{max(0, decimals + math.floor(math.log10(abs(value))))}e}"
    return f"{round(value, decimals) + 0.0:.{max(0, decimals)}f}" if abs(decimals) <= MOST_DECIMALS else "0"


def estimate(value: float, uncertainty: float) -> Cell:
    """Write a value that has no interval."""
    return _cell(rounded(value, uncertainty), "", 0)


def _latex(number: str) -> str:
    digits, _, power = number.partition("e")
    digits = f"$-${digits[1:]}" if digits.startswith("-") else digits
    return rf"{digits}${{\times}}10^{{{int(power)}}}$" if power else digits


def _cell(number: str, tail: str, characters: float) -> Cell:
    return Cell(_latex(number), len(number) + ("e" in number), tail, SMALLER * characters)


def half_width(spread: float, runs: int) -> float:
    """Return half the width of the 95% t interval of a mean.

    SciPy would give the quantile, but importing it takes as long as the rest of a small `analyze`. So it comes from a
    table, and beyond that from formula 26.7.5 of Abramowitz and Stegun. Both are right to four digits.
    """
    freedom, z = runs - 1, NORMAL_QUANTILE
    terms = z, (z**3 + z) / 4, (5 * z**5 + 16 * z**3 + 3 * z) / 96, (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384
    quantile = T_QUANTILES.get(freedom) or sum(term / freedom**power for power, term in enumerate(terms))
    return quantile * spread / math.sqrt(runs)


def mean(value: float | None, spread: float | None, runs: int) -> Cell:
    """Write a mean with the half-width of its t interval and its number of runs."""
    if value is None:
        return Cell("--", 2, rf"\,({runs})", len(str(runs)) + 2)
    if spread is None:
        return _cell(rounded(value, 0), rf"\,({runs})", len(str(runs)) + 2)
    half = half_width(spread, runs) if spread > NOISE * abs(value) else 0.0
    shown = rounded(half, half)
    return _cell(rounded(value, half), rf"\,$\pm$\,{_latex(shown)} ({runs})", len(f"{shown}{runs}") + 4.6)


def with_interval(value: float, low: float | None, high: float | None, after: str = "") -> Cell:
    """Write an estimate with its interval. One of the ends may be None, which means that it is unbounded."""
    distances = [abs(end - value) for end in (low, high) if end is not None]
    uncertainty = sum(distances) / len(distances)

    def end(bound: float) -> str:
        """Write an end of the interval, with more digits if rounding would wrongly make it zero."""
        number = rounded(bound, uncertainty)
        is_not_zero = uncertainty > 0 and abs(bound) > NOISE * uncertainty
        return f"{bound:.1g}" if float(number) == 0 and is_not_zero else number

    ends = [r"$-\infty$" if low is None else _latex(end(low)), r"$\infty$" if high is None else _latex(end(high))]
    characters = sum(3 if bound is None else len(end(bound)) + (bound < 0) / 2 for bound in (low, high))
    return _cell(
        rounded(value, uncertainty), f" [{', '.join(ends)}]{after}".replace(" ", "~", 1), characters + 3 + len(after)
    )


def success_rate(rate: float, episodes: int) -> Cell:
    """Write a percentage of successes with Wilson's 95% interval and its number of episodes."""
    z = NORMAL_QUANTILE
    centre = (rate * episodes + z**2 / 2) / (episodes + z**2)
    half = z * math.sqrt(episodes * rate * (1 - rate) + z**2 / 4) / (episodes + z**2)
    return with_interval(100 * rate, 100 * max(0, centre - half), 100 * min(1, centre + half), f" ({episodes})")


def marked(cell: Cell, marks: Sequence[str], *, bold: bool = False) -> Cell:
    """Add superscripts, which are LaTeX for math mode, and set the number in bold if asked."""
    latex = rf"\textbf{{\boldmath {cell.latex}}}" if bold else cell.latex
    tail = rf"{cell.tail}\normalsize$^{{{''.join(marks)}}}$" if marks else cell.tail
    return dataclasses.replace(cell, latex=latex, tail=tail, tail_width=cell.tail_width + 0.9 * len(marks))
