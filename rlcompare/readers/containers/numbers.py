"""Parse numbers as people write them, with a decimal point or a decimal comma, and with thousands separators."""

import math
import re
from collections.abc import Sequence

import numpy as np

from rlcompare.errors import InputError

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "–", "—"}
VALUE = re.compile(r"[-+−]?(?:[.,]?\d[\d.,'’ \xa0\u202f]*(?:e[-+−]?\d+)?%?|inf(?:inity)?)", re.IGNORECASE)
SPACED = r"[ '’\xa0\u202f]"
FORMS = {
    decimal: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:(?:\{thousands}|{SPACED})\d{{3}})+)(?:\{mark}\d*)?(?:[eE][-+]?\d+)?"
    )
    for decimal, mark, thousands in (("point", ".", ","), ("comma", ",", "."))
}


def is_value(cell: str) -> bool:
    """Tell whether a cell could be a number, or stands for a missing one."""
    return cell.lower() in MISSING or VALUE.fullmatch(cell) is not None


def _read(cell: str, decimal: str) -> float | None:
    cell = cell.replace("−", "-").removesuffix("%").rstrip()
    if cell.lower() in MISSING or cell.lower().lstrip("+-") in ("inf", "infinity"):
        return math.nan
    if not FORMS[decimal].fullmatch(cell):
        return None
    plain = cell.replace(",", "") if decimal == "point" else cell.replace(".", "").replace(",", ".")
    try:
        return float(re.sub(SPACED, "", plain))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    return cell.lower() not in MISSING and any(_read(cell, decimal) is not None for decimal in FORMS)


def whole_number(cell: str) -> float | None:
    """Parse a step, a seed or a run's number, or return None if the cell holds no finite number.

    Such a number is whole, so both 1,000 and 1.000 are read as a thousand.
    """
    if cell.isdecimal():
        return float(cell)
    readings = [value for decimal in FORMS if (value := _read(cell, decimal)) is not None and math.isfinite(value)]
    return max(readings, key=abs, default=None)


def _plain(cells: Sequence[str]) -> np.ndarray | None:
    try:
        return np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return None


def rough(cells: Sequence[str], delimiter: str) -> np.ndarray | None:
    """Parse a column as steps or counts, with NaN for an empty cell. Return None if it holds text or is all empty."""
    if not any(cells):
        return None
    if delimiter != ";" and (values := _plain(cells)) is not None:
        return values
    if not all(cell.lower() in MISSING or is_number(cell) for cell in cells):
        return None
    return np.array([whole_number(cell) for cell in cells], dtype=float)


def parse(cells: Sequence[str], lines: Sequence[int], name: str, delimiter: str, decimal: str | None) -> np.ndarray:
    """Parse all the scores of one file, with NaN for a missing one.

    The scores must share one decimal mark. Raises `InputError` if a cell is not a number, or if the mark is ambiguous.
    """
    if decimal != "comma" and (delimiter != ";" or decimal) and (plain := _plain(cells)) is not None:
        return plain
    marks = [decimal] if decimal else list(FORMS)
    readings = {mark: [_read(cell, mark) for cell in cells] for mark in marks}
    whole = [values for values in readings.values() if None not in values]
    if not whole:
        at = min(readings.values(), key=lambda values: values.count(None)).index(None)
        cause = "has another decimal mark than the rest" if is_value(cells[at]) else "is not a number"
        raise InputError(f"{name}, line {lines[at]}: the score {cells[at][:40]!r} {cause}.")
    for at, (first, last) in enumerate(zip(whole[0], whole[-1], strict=True)):
        is_present = first is not None and not math.isnan(first)
        if is_present and first != last and (delimiter == ";" or "," in cells[at]):
            raise InputError(
                f"{name}, line {lines[at]}: {cells[at]} could be {first:g} or {last:g}. "
                "Say which with decimal=point or decimal=comma."
            )
    return np.array(whole[0], dtype=float)
