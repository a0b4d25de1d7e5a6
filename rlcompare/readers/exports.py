"""Files that hold many runs in another tool's own shape: W&B charts, rliable's matrices, marl-eval's JSON."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rlcompare.errors import InputError, is_number, one_of
from rlcompare.readers import logs, names
from rlcompare.readers.records import Curve, NotScores, Options, Record
from rlcompare.readers.sheets import Sheet

MARL_METRICS = ("mean_episode_return", "episode_return", "return", "mean_return", "test_return_mean")
PICKLE_ADVICE = (
    "it is a .npy file or a pickle, and loading a pickle can run code. If you trust it, convert it: "
    "numpy.savez('scores.npz', **numpy.load(FILE, allow_pickle=True).item())."
)


def _step_column(sheet: Sheet) -> int:
    return next((i for i, title in enumerate(sheet.header) if "step" in title.lower() and " - " not in title), 0)


def is_wandb_chart(sheet: Sheet) -> bool:
    series = [title for title in sheet.header if " - " in title]
    stepped = (
        bool(series) and "step" in sheet.header[_step_column(sheet)].lower() and 2 * len(series) >= len(sheet.header)
    )
    return stepped or any(title.upper().endswith("__MIN") for title in series)


def wandb_chart(sheet: Sheet, options: Options) -> list[Record]:
    by_metric: dict[str, dict[str, int]] = {}
    for i, title in enumerate(sheet.header):
        run, _, metric = title.rpartition(" - ")
        if run and not title.upper().endswith(("__MIN", "__MAX")) and metric != "_step":
            by_metric.setdefault(metric, {})[run] = i
    if options.metric is None and len(by_metric) != 1:
        raise InputError(f"{sheet.name}: choose one of its metrics with metric=NAME: {', '.join(by_metric)}.")
    metric = one_of("metric", options.metric or next(iter(by_metric)), by_metric)
    positions, records = {title.upper(): i for i, title in enumerate(sheet.header)}, []
    runs = by_metric[metric]
    for i, name in zip(runs.values(), names.of_runs([[run] for run in runs], options), strict=True):
        low, high = (positions.get(sheet.header[i].upper() + end, i) for end in ("__MIN", "__MAX"))
        if grouped := next((line for line, cells in sheet.rows if cells[low] != cells[high]), None):
            raise InputError(
                f"{sheet.name}, line {grouped}: __MIN and __MAX differ, so the chart was grouped and holds no single "
                "runs. Turn grouping off in W&B and export it again."
            )
        curve = logs.column_curve(sheet, _step_column(sheet), i, options)
        records.append(Record(name.agent, name.env, sheet.name, None, math.nan, None, metric, name.number, name.seed))
        records[-1].curve = curve if len(curve.values) else None
    return records


def _matrix(agent: str, scores: np.ndarray, file: str) -> Iterator[Record]:
    if scores.ndim not in (1, 2, 3) or not scores.size:
        raise NotScores(f"{file}: {agent} has the shape {scores.shape}, and not runs × tasks.")
    for task in range(scores.shape[1] if scores.ndim > 1 else 1):
        for run, value in enumerate(scores[:, task] if scores.ndim > 1 else scores):
            record = Record(agent, f"task{task}" if scores.ndim > 1 else "", file, number=run)
            if scores.ndim == 3:  # The last axis is time.
                record.curve = Curve.of(range(len(value)), value)
            else:
                record.score = float(value)
            yield record


def rliable_npz(path: Path) -> list[Record]:
    matrices = logs.arrays(path)
    if len({matrix.shape[1:2] for matrix in matrices.values()}) > 1:
        raise NotScores(f"{path}: its arrays differ in their number of tasks, so they are not runs × tasks.")
    return [record for agent, scores in matrices.items() for record in _matrix(agent, scores, str(path))]


def _numbers(value: Any, file: str, where: str) -> np.ndarray:
    try:
        flat = np.ravel(np.array(value, dtype=object))
        if all(each is None or isinstance(each, float) or is_number(each) for each in flat):
            return np.array(value, dtype=float)
    except (ValueError, OverflowError):
        pass
    raise NotScores(f"{file}: {where} is not a list or a matrix of numbers.")


def _mappings(value: Any, depth: int) -> Iterator[tuple[tuple[str, ...], Any]]:
    """What lies `depth` mappings down, with the keys that lead there."""
    if not depth:
        yield (), value
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield from (((key, *keys), leaf) for keys, leaf in _mappings(inner, depth - 1))


def _marl_eval(data: Any, file: str, options: Options) -> Iterator[Record]:
    for (suite, task, agent, run), entries in _mappings(data, 4):
        points: dict[str, list[tuple[float, float]]] = {}
        for (key, metric), values in _mappings(entries, 2):
            step = re.fullmatch(r"step[_ ]?(\d+)", key, re.IGNORECASE)
            if isinstance(values, list) and values and (step or key.lower().startswith("absolute")):
                counts = [v for k, v in entries[key].items() if k.lower().replace("_", "") == "stepcount"]
                at = _numbers(counts or [int(step[1]) if step else 0], file, f"step_count of {key}").mean()
                value = float(_numbers(values, file, f"{metric} of {key}").mean())
                points.setdefault(metric if step else f"absolute/{metric}", []).append((at, value))
        usual = next((metric for metric in MARL_METRICS if metric in points), None)
        metric = one_of(f"In {file}, metric", options.metric or usual, points)
        curve = Curve.of([at for at, _ in points[metric]], [value for _, value in points[metric]])
        seed = run.removeprefix("seed_") if run.startswith("seed_") else None
        yield Record(agent, f"{suite}/{task}", file, None, 0, curve, metric, names.run_number(run), seed)


def from_json(text: str, file: str, options: Options) -> list[Record]:
    try:
        data = json.loads(text)
    except RecursionError:
        raise InputError(f"{file}: it is nested too deeply; scores lie at most 7 levels down.") from None
    except ValueError as error:
        raise NotScores(f"{file}, line {getattr(error, 'lineno', 1)}: it is not valid JSON ({error}).") from None
    if any(re.match(r"step[_ ]?\d|absolute", keys[-1], re.IGNORECASE) for keys, _ in _mappings(data, 5)):
        return list(_marl_eval(data, file, options))
    records = []
    for (agent,), value in _mappings(data, 1):
        for task, scores in value.items() if isinstance(value, dict) else [("", value)]:
            matrix = _numbers(scores, file, f"{agent} {task}".strip())
            for record in _matrix(agent, matrix[:, None] if task and matrix.ndim == 2 else matrix, file):
                record.env = task or record.env
                records.append(record)
    if not records:
        raise NotScores(f"{file}: it is neither rliable's JSON, {{agent: {{task: [scores]}}}}, nor marl-eval's.")
    return records
