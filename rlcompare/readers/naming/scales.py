"""Judge from the scores whether some names are envs.

Scores differ in scale between envs far more than between agents.
"""

import itertools
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from rlcompare.readers.records import Batch, Record

GROUNDS = "the scale of their scores"
FAR = 4.0  # Scores that differ by this factor suggest different envs.
FAR_IN_STEPS = 1.5  # So do training budgets that differ by this factor.
SURE_SPREAD = 20.0  # Files are not pooled if their standard deviations differ by more than this factor.
SURE_GAP = 6.0  # Nor are they if their means differ by more than this many standard errors.
Cells = dict[Hashable, dict[Hashable, list[Record]]]


def _cells(batches: Sequence[Batch], outer: Sequence[Hashable], inner: Sequence[Hashable]) -> Cells:
    """Group the batches' records by their outer name, and then by their inner name."""
    cells: Cells = {}
    for batch, first, second in zip(batches, outer, inner, strict=True):
        cells.setdefault(first, {}).setdefault(second, []).extend(batch.rough_records())
    return cells


def _values(records: list[Record], measure: Callable[[Record], float]) -> np.ndarray:
    values = np.array([measure(record) for record in records])
    return values[np.isfinite(values)]


def _ratio(cells: Cells, measure: Callable[[Record], float]) -> float:
    """Return the lower quartile, over the outer names, of the ratio between the largest and the smallest inner mean.

    Scores around zero, such as those of an agent that fails to learn, have no scale and are ignored. Means of opposite
    sign give an infinite ratio.
    """
    ratios = []
    for inner in cells.values():
        samples = [values for records in inner.values() if len(values := _values(records, measure))]
        centres = [float(np.mean(values)) for values in samples if abs(np.mean(values)) > 2 * np.std(values)]
        if len(samples) > 1:
            sizes = sorted(map(abs, centres))
            differ_in_sign = bool(centres) and min(centres) < 0 < max(centres)
            ratios.append(np.inf if differ_in_sign else sizes[-1] / sizes[0] if len(centres) > 1 else 1.0)
    return float(np.quantile(ratios, 0.25, method="lower")) if ratios else 1.0


def _last_step(record: Record) -> float:
    return np.nan if record.curve is None else float(record.curve.steps[-1])


def stand_apart(
    batches: Sequence[Batch], envs: Sequence[Hashable], agents: Sequence[Hashable], budgets_too: bool = False
) -> bool:
    """Tell whether each agent's scores differ between the envs far more than the agents differ on one env.

    With `budgets_too`, a difference in training budgets also counts, since envs often have their own. Agents may have
    their own too, so use it only if the agents are known algorithms.
    """
    by_agent, by_env = _cells(batches, agents, envs), _cells(batches, envs, agents)
    between_envs = _ratio(by_agent, Record.last_value)
    threshold = max(FAR, 2 * _ratio(by_env, Record.last_value))
    if threshold != np.inf and between_envs >= threshold:
        return True
    if not budgets_too:
        return False
    envs_differ_in_budget = _ratio(by_agent, _last_step) >= FAR_IN_STEPS
    return envs_differ_in_budget and _ratio(by_env, _last_step) < FAR_IN_STEPS


def cannot_be_pooled(batches: Sequence[Batch], files: Sequence[Hashable], agents: Sequence[Hashable]) -> bool:
    """Tell whether an agent has the same seeds in two files, or scores that are clearly not from one distribution."""
    for by_file in _cells(batches, agents, files).values():
        for first, second in itertools.pairwise(by_file.values()):
            if len({record.seed for record in first if record.seed} & {record.seed for record in second}) > 1:
                return True
            a, b = (_values(records, Record.last_value) for records in (first, second))
            if min(len(a), len(b)) > 2:
                error = np.sqrt(a.var(ddof=1) / len(a) + b.var(ddof=1) / len(b))
                narrow, wide = sorted([a.std(), b.std()])
                means_differ = error > 0 and abs(a.mean() - b.mean()) > SURE_GAP * error
                spreads_differ = narrow > 0 and wide > SURE_SPREAD * narrow
                if means_differ or spreads_differ:
                    return True
    return False
