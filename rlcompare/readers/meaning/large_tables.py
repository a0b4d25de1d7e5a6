"""A fast path, using pandas, for large and tidy tables of curves. Any doubtful table is left to the general reader."""

import numpy as np

from rlcompare.readers import metrics, vocabulary
from rlcompare.readers.containers.opening import File
from rlcompare.readers.containers.sheets import Sheet
from rlcompare.readers.meaning import columns
from rlcompare.readers.naming import pieces
from rlcompare.readers.records import Batch, Record
from rlcompare.spec.curve import Curve

LEAST_BYTES = 2_000_000  # Below this, importing pandas takes longer than it saves.
LABELS = ("env", "agent", "run", "seed")


def _titles(file: File) -> dict[str, str] | None:
    """Find the title for each role, if the header leaves no doubt about them."""
    header = file.start.partition(b"\n")[0].rstrip(b"\r").decode("ascii", errors="replace").split(",")
    if len(set(header)) < len(header) or not all(title.replace("_", "").replace("/", "").isalnum() for title in header):
        return None
    sheet, wanted = Sheet(str(file.path), header, [], []), file.options.wanted_metric
    found = {role: columns.find(sheet, role, file.options) for role in (*LABELS, "step", "episode", "metric", "index")}
    titles = {role: header[column] for role, column in found.items() if column is not None}
    others = [title for title in header if title not in titles.values()]
    scores = [title for title in others if title == wanted or (wanted is None and metrics.could_be_score(title))]
    has_other_axes = titles.keys() & {"episode", "metric", "index"} or any(map(vocabulary.is_step, others))
    has_its_roles = {"agent", "step"} <= titles.keys() and titles.keys() & {"run", "seed"} and len(scores) == 1
    return (
        titles | {"score": scores[0]} if has_its_roles and not has_other_axes and "cpu_seconds" not in header else None
    )


def _is_plain(name: str) -> bool:
    """Tell whether a label is non-empty ASCII text that has no surrounding spaces and does not name a summary."""
    return name != "" and name.isascii() and name == name.strip() and not columns.SUMMARY.fullmatch(name)


def read(file: File) -> list[Batch] | None:
    """Read a CSV file with a row for each step of each run, or return None if it is not plainly such a file."""
    is_large = file.path.suffix == ".csv" and file.path.stat().st_size >= LEAST_BYTES
    titles = _titles(file) if is_large and file.options.decimal != "comma" and file.options.rows is None else None
    if titles is None:
        return None
    import pandas as pd

    labels = {role: titles[role] for role in LABELS if role in titles}
    try:
        as_text = dict.fromkeys(labels.values(), object)
        table = pd.read_csv(file.path, dtype=as_text, na_filter=False, skip_blank_lines=False, low_memory=False)
    except ValueError:
        return None
    numbers = table.drop(columns=list(labels.values()))
    codes, names = {}, {}
    for role, title in labels.items():
        codes[role], names[role] = pd.factorize(table[title].to_numpy())
    is_tidy = isinstance(table.index, pd.RangeIndex) and all(kind.kind in "if" for kind in numbers.dtypes)
    if not is_tidy or not all(_is_plain(name) for own in names.values() for name in own):
        return None
    runs = pd.DataFrame(codes).groupby(list(labels), sort=False).ngroup().to_numpy()
    order = np.argsort(runs, kind="stable")
    starts = np.flatnonzero(np.diff(runs[order], prepend=-1))
    steps, scores = (table[titles[role]].to_numpy(float)[order] for role in ("step", "score"))
    is_within_a_run = np.diff(runs[order]) == 0
    others = (numbers[title].to_numpy()[order] for title in numbers if title not in titles.values())
    may_hold_settings = any(
        not np.diff(values)[is_within_a_run].any() or len(np.unique(values[:10_000])) < 100 for values in others
    )
    are_curves = np.diff(starts, append=len(order)).min() > 1 and (np.diff(steps)[is_within_a_run] > 0).all()
    if may_hold_settings or not are_curves or not np.isfinite(scores).all():
        return None

    batches: dict[tuple[str, str], Batch] = {}
    for row, own_steps, own_scores in zip(
        order[starts].tolist(), np.split(steps, starts[1:]), np.split(scores, starts[1:]), strict=True
    ):
        cell = {role: names[role][codes[role][row]] for role in labels}
        key = cell["agent"], cell.get("env", "")
        if key not in batches:
            grounds = {
                f"{role.capitalize()}s": f"the column {titles[role]}" for role in ("agent", "env") if role in titles
            }
            grounds["Runs"] = f"the column {titles.get('seed') or titles['run']}"
            stated = {
                f"{role}_column": titles[role] for role in ("agent", "env", "seed", "step", "score") if role in titles
            }
            batches[key] = Batch(file.path, file.parts, [], *key, titles["score"], grounds=grounds, columns=stated)
        number = pieces.run_number(cell["run"]) if "run" in cell else None
        batches[key].records.append(
            Record(str(file.path), row + 2, seed=cell.get("seed"), number=number, curve=Curve(own_steps, own_scores))
        )
    return list(batches.values()) if any(len(batch.records) > 1 for batch in batches.values()) else None
