"""Read TensorBoard's event files, and the CSV files that its web page offers for download.

A JSON download is read here if its file name has a run and a tag. Otherwise it is a plain matrix, which needs no
trainer.
"""

import functools
import re

import numpy as np

from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.readers.containers import events, trees
from rlcompare.readers.containers.opening import File
from rlcompare.readers.meaning import columns, one_run
from rlcompare.readers.records import Curves, Log, NotScores
from rlcompare.readers.trainers.base import Trainer
from rlcompare.spec.curve import Curve

THINNED_TO = 1000
MOST_SERIES_FOLDERS = 5


def _events(files: list[File]) -> Curves:
    points: events.Points = {}
    for file in files:
        for tag, each in events.scalars(file.path).items():
            points.setdefault(tag, []).extend(each)
    points.pop("hp_metric", None)  # Lightning logs this tag as a placeholder.
    found = {}
    for tag, each in points.items():
        _, steps, values = np.array(sorted(each, key=lambda point: point[0])).T
        found[tag] = Curve.of_log(steps, values).without_gaps()
    return found


def _depth_as_a_series(file: File) -> int:
    """Count the folders that `add_scalars` has made for this file within its run's folder. Most files have none.

    For the tag eval/games and the series wins, PyTorch makes eval_games_wins, and tensorboardX makes eval/games/wins.
    """
    folders = list(file.path.absolute().parents)[:MOST_SERIES_FOLDERS]
    depths = [depth for depth, folder in enumerate(folders) if depth and any(folder.glob("*.tfevents.*"))]
    tags = list(events.scalars(file.path, len(file.start))) if depths else []
    if len(tags) != 1:
        return 0
    beginning = f"{tags[0]}_".replace("/", "_")
    return next((depth for depth in depths if "_".join(file.parts[-1 - depth : -1]).startswith(beginning)), 0)


def _series(name: str, files: list[File]) -> Curves:
    """Return the one curve in the event files of an `add_scalars` series, under the name of the series."""
    return {name: curves[0]} if (curves := list(_events(files).values())) else {}


def _download(file: File, tag: str) -> Curves:
    if trees.looks_like_json(file.head):
        points = trees.as_array(file.open())
        if points is None or points.shape[1:] != (3,):
            raise NotScores(file.path, "it is not a list of times, steps and values")
        curve, length = Curve.of_log(points[:, 1], points[:, 2]), len(points)
    else:
        sheet = columns.without_summaries(file.sheet(), [0], file.notes)
        step, value = (columns.named(sheet, title) for title in ("Step", "Value"))
        if step is None or value is None or not len(sheet):
            return {}
        curve, length = one_run.column_curve(sheet, step, value, file.options.decimal), len(sheet)
    if length == THINNED_TO and file.options.rule.kind != "final":
        file.notes.caveats.append(Caveat(Kind.THINNED_CURVES, figures={"points": THINNED_TO}))
    return {tag or "Value": curve}


class TensorBoard(Trainer):
    def log(self, file: File) -> Log | None:
        if b"brain.Event:" in file.start[:100] or ".tfevents." in file.path.name:
            if depth := _depth_as_a_series(file):
                name = "/".join(file.parts[-1 - depth : -1])
                parts, load = (*file.parts[: -1 - depth], file.stem), functools.partial(_series, name)
                return Log(
                    file.path, parts, lambda: load([file]), f"TensorBoard's series {name}", 2, "", merge=(load, file)
                )
            return Log(
                file.path, file.parts, lambda: _events([file]), "TensorBoard's events", 2, "", merge=(_events, file)
            )
        run, _, tag = re.sub(r"[-_]tag[-_]", "\0", file.stem, count=1).partition("\0")
        is_csv = re.search(r"wall[ _]time\W+step\W+value", file.top) and not re.search(
            r"\b(seed|agent|run)\b", file.top
        )
        if is_csv or (tag and run.startswith("run") and file.head.startswith("[")):
            label = re.sub(r"^run[-_](?=\D)", "", run).strip(".")
            return Log(
                file.path, file.parts, lambda: _download(file, tag), "TensorBoard's download", 3, label if tag else None
            )
        return None
