"""Read the runs of Sacred, which PyMARL uses. A folder <n>/ holds config.json, run.json, info.json and metrics.json."""

from pathlib import Path

from rlcompare.readers.containers import trees
from rlcompare.readers.containers.opening import File
from rlcompare.readers.records import Curves, Facts, Log
from rlcompare.readers.trainers.base import Trainer, facts_in
from rlcompare.spec.curve import Curve


def _is_run(folder: Path) -> bool:
    return (folder / "config.json").is_file() and any((folder / name).is_file() for name in ("run.json", "info.json"))


def _curves(file: File) -> Curves:
    """Read the curves in info.json or metrics.json.

    In info.json, the key X_T holds the steps of the metric X. In metrics.json, X holds both its steps and its values.
    """
    tree, found = file.open(), {}
    if not isinstance(tree, dict):
        return {}
    for name, entry in tree.items():
        pair = (entry.get("steps"), entry.get("values")) if isinstance(entry, dict) else (tree.get(f"{name}_T"), entry)
        steps, values = map(trees.as_array, pair)
        if steps is not None and values is not None and steps.ndim == 1 and len(steps) == values.size:
            found[name] = Curve.of_log(steps, values.ravel()).without_gaps()
    return found


class Sacred(Trainer):
    def owns(self, path: Path) -> bool:
        return path.name in ("run.json", "cout.txt") and _is_run(path.parent)

    def log(self, file: File) -> Log | None:
        has_its_shape = (
            '_t"' in file.head.lower() or '"timestamps"' in file.head or (file.path.parent / "run.json").is_file()
        )
        if file.path.name in ("info.json", "metrics.json") and (has_its_shape or file.head.strip() in ("{}", "")):
            return Log(file.path, file.parts, lambda: _curves(file), "Sacred's JSON", 1, "")
        if file.path.name == "info.json" and _is_run(file.path.parent):
            return Log(file.path, file.parts, lambda: _curves(file), "Sacred's JSON", 1, "")
        return None

    def facts(self, folder: Path) -> Facts | None:
        facts = facts_in(folder / "config.json", "Sacred's config") if _is_run(folder) else None
        if facts is None:
            return None
        if name := facts.settings.pop("name", ""):  # PyMARL's `name` is the algorithm, and `agent` its network.
            facts.settings["agent"], facts.agent = facts.agent, name
        run = trees.read_metadata(folder / "run.json")
        status = trees.cell(run.get("status")) if isinstance(run, dict) else ""
        facts.unfinished = "" if status == "COMPLETED" else status
        return facts
