"""How the many values that a command prints or logs become its score, and its learning curve."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from rlcompare.errors import InputError
from rlcompare.readers.curves import Curve

CURVE_POINTS = 100
RULE = re.compile(r"last|last:[1-9]\d*|best|least|mean")


def check(rule: Any) -> None:
    if not isinstance(rule, str) or not RULE.fullmatch(rule):
        raise InputError(f"score_rule is {rule!r}, but must be last, last:K, best or mean.")


def apply(rule: str, curve: Curve) -> float:
    """Over the values themselves, even where `analyze` would take a hundred episodes in a row."""
    if rule == "mean":
        return float(curve.values.mean())
    kind, _, amount = rule.partition(":")
    reduction = ("last", float(amount)) if amount else ("final" if kind == "last" else "best", 0.0)
    reduced = Curve(curve.steps, curve.values).reduce(*reduction, maximize=kind != "least")
    if reduced is None:
        raise InputError(f"score_rule={rule} needs {amount} values, and the command gave {len(curve.values)}")
    return reduced[0]


def points(curve: Curve) -> list[tuple[int, float]]:
    """At most `CURVE_POINTS`, each the mean of the values since the one before."""
    parts = np.array_split(np.arange(len(curve.steps)), min(CURVE_POINTS, len(curve.steps)))
    return [(int(curve.steps[part[-1]]), float(curve.values[part].mean())) for part in parts]


def ends_early(steps: Sequence[int], budget: int) -> bool:
    """Whether two more points, however far apart the others are, would have fitted into the budget."""
    return bool(steps) and max(steps) + 2 * int(np.diff([0, *sorted(steps)]).max()) < budget
