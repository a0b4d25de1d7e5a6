"""Read MLflow's file store, in which mlruns/<experiment>/<run>/ holds meta.yaml, params/ and metrics/."""

import functools
from pathlib import Path

import numpy as np

from rlcompare.errors import InputError
from rlcompare.readers import settings
from rlcompare.readers.containers import text, trees
from rlcompare.readers.containers.opening import File, parts_of
from rlcompare.readers.naming import pieces
from rlcompare.readers.records import Curves, Facts, Log, Notes
from rlcompare.readers.trainers.base import Trainer
from rlcompare.spec.curve import Curve

UNFINISHED = {"1": "RUNNING", "2": "SCHEDULED", "4": "FAILED", "5": "KILLED"}
FOLDERS = ("params", "metrics", "tags", "artifacts", "inputs", "outputs")


@functools.lru_cache(maxsize=64)
def _run_of(folder: Path) -> tuple[Path, str] | None:
    """Return the run that a folder is within and the name of the run's subfolder that holds it, or None.

    It looks several levels up, because a metric whose name has slashes is stored in nested folders.
    """
    for each in (folder, *folder.parents[:4]):
        if each.name in FOLDERS and (each.parent / "meta.yaml").is_file():
            return each.parent, each.name
    return None


def _curves(file: File, name: str) -> Curves:
    """Read the curve in one metric's file, in which each line is a time, a value and a step."""
    try:
        rows = [list(map(float, [*line.split(), "0"][:3])) for line in file.text().splitlines() if line.strip()]
        _, values, steps = np.array(rows).reshape(len(rows), 3).T
    except ValueError:
        raise InputError(f"{file.path}: it is not a metric as MLflow writes them.") from None
    return {name: (Curve.of_log(steps, values) if steps.any() else Curve.counted(values)).without_gaps()}


class MLflow(Trainer):
    def owns(self, path: Path) -> bool:
        run = _run_of(path.absolute().parent)
        return path.name == "meta.yaml" or (run is not None and run[1] != "metrics")

    def log(self, file: File) -> Log | None:
        if (run := _run_of(file.path.absolute().parent)) is None:
            return None
        name = file.path.absolute().relative_to(run[0] / "metrics").as_posix()
        return Log(file.path, parts_of(run[0] / "metrics"), lambda: _curves(file, name), "MLflow's metrics", 1, "")

    def facts(self, folder: Path) -> Facts | None:
        meta = trees.read_metadata(folder / "meta.yaml")
        if not isinstance(meta, dict) or "lifecycle_stage" not in meta or "status" not in meta:
            return None
        files = (path for path in sorted((folder / "params").rglob("*")) if path.is_file())
        params = {".".join(path.relative_to(folder / "params").parts): text.read_text(path, Notes()) for path in files}
        facts = settings.facts_of("MLflow's params", params)
        if experiment := trees.read_metadata(folder.parent / "meta.yaml"):
            facts.settings["experiment"] = trees.flat_settings(experiment, str(folder)).get("name", "")
        name = pieces.parse(trees.cell(meta.get("run_name")))
        if name.seed is not None:  # A name with no seed in it may be one that MLflow made up.
            facts.agent, facts.seed = facts.agent or name.name, facts.seed or name.seed
        facts.created = meta["start_time"] if isinstance(meta.get("start_time"), int) else None
        facts.unfinished = UNFINISHED.get(trees.cell(meta["status"]), "")
        facts.deleted, facts.opaque_path = meta["lifecycle_stage"] == "deleted", True
        return facts
