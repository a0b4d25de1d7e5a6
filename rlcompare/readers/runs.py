"""Runs that have a folder of logs each: gather them, and choose one metric for all."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from rlcompare.errors import InputError, suggestion
from rlcompare.readers import logs, names
from rlcompare.readers.records import Curve, Notes, NotScores, Options, Record

# Where a run has a metric in several logs, the earlier kind is read, and the rest not at all.
LOADERS = {
    "evaluations": logs.evaluations,
    "progress": logs.progress,
    "events": logs.events,
    "export": logs.export,
    "monitor": logs.monitor,
}
USUAL_METRICS = ("eval/mean_reward", "monitor", "rollout/ep_rew_mean", "charts/episodic_return", "Value")


def _same(metric: str) -> str:
    return metric.lower().replace("/", "_")  # As in the names of TensorBoard's exports.


@dataclass
class RunLogs:
    path: Path
    files: dict[tuple[str, Path], list[Path]] = field(default_factory=dict)
    _loaded: dict[tuple[str, Path], logs.Curves] = field(default_factory=dict)

    def curve(self, metric: str, options: Options, notes: Notes) -> Curve | None:
        order = list(LOADERS)
        for key in sorted(self.files, key=lambda key: (order.index(key[0]), "eval" in key[1].name)):
            if metric and (key[0] == "monitor") != (metric == "monitor"):
                continue
            if key not in self._loaded:
                try:
                    self._loaded[key] = LOADERS[key[0]](self.files[key], options, notes)
                except NotScores as error:
                    self._loaded[key] = {}
                    notes.skip(self.files[key][0], str(error).partition(": ")[2].rstrip("."))
            for name, curve in self._loaded[key].items():
                if _same(name) == _same(metric) and len(curve.values):
                    return curve
        return None

    def metrics(self, options: Options, notes: Notes) -> list[str]:
        self.curve("", options, notes)
        return [name for curves in self._loaded.values() for name, curve in curves.items() if len(curve.values)]


def _run_path(path: Path, kind: str) -> Path:
    """Several runs may share a folder, if their files are named after them."""
    path, label = Path(os.path.abspath(path)), ""
    if kind == "monitor":
        label = re.sub(r"(^|\.)\d+$", "", re.sub(r"[._]?monitor$", "", path.stem))
    elif kind == "export":
        label = re.sub(r"^run[-_](?=\D)", "", path.stem.partition("-tag-")[0]).strip(".")
    elif kind in ("evaluations", "progress"):
        label = path.stem.replace(kind, "").strip("._-")
    return path.parent / label if label and label.lower() not in names.GENERIC else names.run_folder(path.parent)


def _describe(run: RunLogs, name: names.Name, notes: Notes) -> bool:
    """Add what the run's own files say of it. False if it is no new run."""
    for (kind, _), paths in run.files.items():
        if kind == "monitor" and not name.env:
            name.env = logs.monitor_field(paths[0], "env_id")
    for path in run.path.glob("*/args.yml"):
        arguments = logs.zoo_arguments(path)
        if arguments.get("trained_agent"):
            notes.skip(os.path.relpath(run.path), "it continues an earlier run (trained_agent), so it is no new seed")
            return False
        name.env = arguments["env"] if isinstance(arguments.get("env"), str) else name.env
        name.seed = str(arguments["seed"]) if isinstance(arguments.get("seed"), int) else name.seed
    return True


def _metric(runs: list[tuple[RunLogs, names.Name]], options: Options, notes: Notes) -> str:
    agents = {name.agent for _, name in runs}
    for metric in [options.metric] if options.metric else USUAL_METRICS:
        having = {name.agent for run, name in runs if run.curve(metric, options, notes)}
        if having == agents or (having and options.metric):
            return metric
    present = list(dict.fromkeys(metric for run, _ in runs for metric in run.metrics(options, notes)))
    usual = [metric for metric in USUAL_METRICS if metric in present]
    if not options.metric and (len(present) <= 1 or len(usual) == 1):
        return (usual or present or USUAL_METRICS)[0]
    problem = f"No run has the metric {options.metric}." if options.metric else "The agents share no usual metric."
    hint = suggestion(options.metric, present) if options.metric else ""
    raise InputError(f"{problem}{hint} Choose with metric=NAME among: {', '.join(present[:60])}.")


def read_runs(files: list[tuple[Path, str]], options: Options, notes: Notes) -> list[Record]:
    """`files` are (path, kind of log)."""
    runs: dict[Path, RunLogs] = {}
    for path, kind in files:
        where = _run_path(path, kind)
        runs.setdefault(where, RunLogs(where)).files.setdefault((kind, path.parent), []).append(path)
    named = zip(runs.values(), names.of_runs([path.parts for path in runs], options), strict=True)
    kept = [(run, name) for run, name in named if _describe(run, name, notes)]
    wanted = [(run, name) for run, name in kept if name.agent in (options.agents or ())] or kept
    if not wanted:
        return []
    metric, records = _metric(wanted, options, notes), []
    for run, name in kept:
        place = os.path.relpath(run.path)
        if curve := run.curve(metric, options, notes):
            records.append(Record(name.agent, name.env, place, None, 0, curve, metric, name.number, name.seed))
        else:
            notes.skip(place, f"it has logged no {metric}", a_run=True)
    return records
