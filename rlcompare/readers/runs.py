"""Group logs into runs. A run gives one score, however many logs it has."""

import dataclasses
import functools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rlcompare import compat
from rlcompare.errors import InputError
from rlcompare.readers import known_names, metrics, vocabulary
from rlcompare.readers.curves import EPISODE_WINDOW
from rlcompare.readers.naming import envs, hints, layout, pieces
from rlcompare.readers.options import Options
from rlcompare.readers.records import Curves, Facts, Log, Notes, NotScores, Parts
from rlcompare.readers.trainers import TRAINERS
from rlcompare.spec.curve import Curve

USUAL_METRICS = tuple(name for trainer in TRAINERS for name in trainer.returns)
EPISODIC = {name for trainer in TRAINERS for name in trainer.episodic}
SB3_LOGGER = re.compile(r"([A-Z][A-Za-z0-9]*)_\d{1,2}")  # As in PPO_1. The number rises each time a job is started.
MOST_FOLDERS_UP = 3


class Folders:
    """A cache of the settings that trainers have recorded in each folder, so that each folder is read once."""

    def __init__(self) -> None:
        self.facts = functools.cache(self._facts)

    def sound_facts(self, parts: Parts) -> Facts | None:
        """Return a folder's facts, or None if it has none or they cannot be read."""
        try:
            return self.facts(parts)
        except InputError:  # The error is reported later with its run, if the user asks for that run.
            return None

    @staticmethod
    def _facts(parts: Parts) -> Facts | None:
        return next((facts for trainer in TRAINERS if (facts := trainer.facts(Path(*parts)))), None)


@dataclass
class Run:
    """One training run and its logs, which are loaded as they are needed."""

    parts: Parts
    notes: Notes
    logs: list[tuple[str, Log]] = field(default_factory=list)  # Each log is paired with its role (see `_role`).
    facts: Facts | None = None
    fault: str = ""
    _curves: Curves = field(default_factory=dict)
    _loaded: int = 0
    sources: dict[str, list[Log]] = field(default_factory=dict)  # By metric, the logs that its curve is from.
    _rivals: dict[str, Log] = field(default_factory=dict)  # By metric, a log of the same kind that has another curve.

    @property
    def place(self) -> str:
        files = {log.file for _, log in self.logs}
        is_a_folder = os.path.isdir(Path(*self.parts))
        return compat.relative(Path(*self.parts)) if is_a_folder or len(files) > 1 else str(files.pop())

    @property
    def files(self) -> set[Path]:
        return {file for _, log in self.logs for file in log.files or [log.file]}

    def _name(self, role: str, name: str) -> str:
        """Name a metric, with its log's role as a prefix where that is needed.

        For example, train.csv and eval.csv may both have a column `reward`.
        """
        phases = vocabulary.EVALUATION | vocabulary.TRAINING
        if name == "monitor":
            return "eval/monitor" if vocabulary.has(role, vocabulary.EVALUATION) else name
        if not name:
            return role or "score"
        says_more = name.lower() == "value" or (vocabulary.has(role, phases) and not vocabulary.has(name, phases))
        is_unknown = not vocabulary.is_measure(role) and len({role for role, _ in self.logs}) > 1
        return f"{role}/{name}" if role and name not in USUAL_METRICS and (says_more or is_unknown) else name

    def _load_next(self) -> None:
        role, log = self.logs[self._loaded]
        self._loaded += 1
        try:
            found = log.load()
        except NotScores as refusal:
            return self.notes.skip(refusal.place, refusal.reason)
        except InputError as error:
            self.fault = self.fault or str(error)
            return
        for name, curve in found.items():
            if len(curve.values):
                curve = dataclasses.replace(curve, window=EPISODE_WINDOW) if name in EPISODIC else curve
                known = self._curves.setdefault(self._name(role, name), curve)
                sources = self.sources.setdefault(self._name(role, name), [])
                if known is curve or known.steps[-1] < curve.steps[0]:  # A later curve is from a resumed job.
                    self._curves[self._name(role, name)] = curve if known is curve else known.then(curve)
                    sources.append(log)
                elif log.kind == sources[0].kind and not np.array_equal(known.values, curve.values):
                    self._rivals[self._name(role, name)] = log

    def rival_logs(self, metric: str) -> list[Path]:
        """Return two logs of one kind that have different curves of a metric over the same steps, if there are any."""
        if len({log.kind for _, log in self.logs}) < len(self.logs):
            self.curves()
        return [self.sources[metric][0].file, self._rivals[metric].file] if metric in self._rivals else []

    def name_of(self, metric: str) -> str | None:
        """Return the name that a metric has in the logs loaded so far, or None.

        If train.csv and eval.csv both have that column, the one in eval.csv is chosen.
        """
        if metric not in USUAL_METRICS:
            twins = [name for name in self._curves if metric in (name, name.partition("/")[2])]
            metric = min(twins, key=metrics.rank, default=metric)
        return metrics.matching(metric, self._curves)

    def curves(self) -> Curves:
        while self._loaded < len(self.logs):
            self._load_next()
        return self._curves

    def curve(self, metric: str) -> Curve | None:
        """Return the curve of a metric, or None.

        Once a log has one of the usual metrics, the later logs are not loaded.
        """
        while not (metric in self._curves and metric in USUAL_METRICS) and self._loaded < len(self.logs):
            if metric == "monitor" and self.logs[self._loaded][1].kind != "monitor":
                monitors = [i for i in range(self._loaded, len(self.logs)) if self.logs[i][1].kind == "monitor"]
                if monitors:
                    self.logs.insert(self._loaded, self.logs.pop(monitors[0]))
            self._load_next()
        name = self.name_of(metric)
        return None if name is None else self._curves[name]

    def likeliest_curve(self, wanted: str | None) -> Curve | None:
        """Return the curve of the wanted metric, or else of the metric that is likeliest to be the score."""
        for metric in [wanted] if wanted else USUAL_METRICS:
            if curve := self.curve(metric):
                return curve
        name = metrics.likeliest(list(self.curves()))
        return None if name is None else self._curves[name]


def _is_run_folder(parts: Parts, root: int, folders: Folders) -> bool:
    piece = pieces.parse(parts[-1])
    is_numbered = piece.seed is not None or piece.time is not None or pieces.without_number(piece.name) != piece.name
    return len(parts) > root and (is_numbered or folders.sound_facts(parts) is not None)


def _is_inside(above: Parts, between: Parts, with_logs: set[Parts]) -> bool:
    """Tell whether the folders `between` only organise the logs of the run in `above`.

    Examples are eval/, tb/PPO_1/ and RL Zoo's <env>/PPO_1/.
    """
    if all(vocabulary.is_measure(part) and not re.search(r"\d", part) for part in between):
        return True
    leads_there = all(pieces.is_place(part) or part in above[-1] for part in between[:-1])
    if not leads_there or not SB3_LOGGER.fullmatch(between[-1]):
        return False
    loggers = [folder[-1] for folder in with_logs if folder[:-1] == (*above, *between[:-1])]
    are_attempts = pieces.parse(above[-1]).is_seed and len(set(map(pieces.without_number, loggers))) == 1
    return are_attempts or (len(loggers) == 1 and loggers[0].endswith(("_0", "_1")))


def _folder_of(folder: Parts, folders: Folders, with_logs: set[Parts]) -> Parts:
    """Return the folder of the run to which the logs in `folder` belong."""
    for up in range(min(MOST_FOLDERS_UP, len(folder) - 2), 0, -1):
        above = folder[:-up]
        if _is_run_folder(above, len(above) - 1, folders) and _is_inside(above, folder[-up:], with_logs):
            return above
    while len(folder) > 1 and pieces.is_place(folder[-1]) and not folders.sound_facts(folder):
        folder = folder[:-1]
    return folder


def _names_a_run(label: str) -> bool:
    is_known = known_names.has_algorithm(label) or known_names.find_env(label) or envs.ENV_ID.search(label)
    return bool(is_known) or pieces.parse(label).seed is not None or pieces.without_number(label) != label


def _merged(logs: list[tuple[str, Log]]) -> list[tuple[str, Log]]:
    """Merge the monitors of parallel envs, and the event files of one folder. Return the logs sorted by priority."""
    kept, alike = [], dict[tuple[object, ...], list[Log]]()
    for role, log in logs:
        folder = log.file.parent
        key = log.kind, role, folder.parent if SB3_LOGGER.fullmatch(folder.name) else folder
        if log.merge is None or key not in alike:
            kept.append((role, log, alike.setdefault(key, []) if log.merge else []))
        if log.merge is not None:
            alike[key].append(log)
    result = []
    for role, log, members in kept:
        if log.merge is not None:
            log = dataclasses.replace(
                log,
                load=functools.partial(log.merge[0], [each.merge[1] for each in members if each.merge]),
                files=tuple(each.file for each in members),
            )
        result.append((role, log))
    return sorted(result, key=lambda entry: entry[1].priority)


def _with_facts(run: Run, folders: Folders) -> Run:
    """Give a run the facts from its folder and its logs, and merge its logs."""
    try:
        sources = [folders.facts(run.parts), *(log.facts for _, log in run.logs)]
        if sources[0] is None and pieces.parse(run.parts[-1]).seed is not None:
            # The folder above may hold the settings that several seeds share.
            shared = folders.facts(run.parts[:-1]) if not pieces.parse(run.parts[-1]).name else None
            sources.append(shared and dataclasses.replace(shared, seed=None))
    except InputError as error:
        sources, run.fault = [], str(error)
    for facts in filter(None, sources):
        first = run.facts or facts
        source = first.source if first.agent or first.env or first.settings else facts.source
        run.facts = dataclasses.replace(first, source=source, env=first.env or facts.env, seed=first.seed or facts.seed)
    run.logs = _merged(run.logs)
    return run


def _is_laid_out(parts: Parts, options: Options) -> bool:
    """Tell whether the user's layout takes a field from the file's name."""
    pattern = options.layout or ""
    if layout.names_files(pattern):
        pattern = pattern.rpartition(".")[0]
    return "{" in pattern.rpartition("/")[2] and layout.fit(pattern, parts, digits=True) is not None


def _role(log: Log, parts: Parts, root: int, of_its_name: str) -> str:
    """Return what a log's path says was measured.

    This consists of the folders, such as eval/, that do not name the run, followed by the measure in the file's name.
    """
    folders = [part for part in log.parts[root:-1] if pieces.is_place(part) or part not in parts]
    telling = [
        part
        for part in folders
        if vocabulary.is_measure(part) and not vocabulary.FILES.issuperset(vocabulary.words(part))
    ]
    return "/".join(filter(None, [*telling, of_its_name]))


def _shared_starts(logs: Sequence[Log]) -> dict[Parts, str]:
    """Return, for each folder, the words that begin the names of all its logs.

    They are empty if it has only one log.
    """
    names: dict[Parts, list[str]] = {}
    for log in logs:
        names.setdefault(log.parts[:-1], []).append(log.parts[-1])
    return {
        folder: re.sub(r"[^\W_]*$", "", os.path.commonprefix(stems)) if len(set(stems)) > 1 else ""
        for folder, stems in names.items()
    }


def _rare_measures(logs: Sequence[Log]) -> set[str]:
    """Return the measures that are in the file names of at most half of the agents.

    A real kind of log is kept for most agents. A rarer word is part of an agent's name, as in dqn_huber_loss.
    """
    having: dict[str, set[str]] = {}
    for label, measure in (pieces.split_measure(log.parts[-1]) for log in logs if log.label is None):
        if agent := pieces.without_number(pieces.parse(label).name):
            having.setdefault(measure, set()).add(agent)
    agents = set().union(*having.values())
    return {measure for measure, own in having.items() if measure and 2 * len(own) <= len(agents)}


def gather(logs: Sequence[Log], options: Options, notes: Notes, folders: Folders) -> list[Run]:
    """Group logs into runs, by their folders and their file names."""
    root = pieces.common_root([log.parts for log in logs])
    with_logs = {log.parts[:-1] for log in logs}
    homes = {folder: _folder_of(folder, folders, with_logs) for folder in with_logs}
    folders_name_agents = hints.differ_in_names([(*home, "") for home in set(homes.values())])
    are_alike = len({pieces.split_measure(log.parts[-1])[1] for log in logs}) == 1
    starts, rare = _shared_starts(logs), _rare_measures(logs)
    runs: dict[Parts, Run] = {}
    for log in logs:
        folder, home = log.parts[:-1], homes[log.parts[:-1]]
        stem = log.parts[-1]
        if folders_name_agents and len(folder) > root and pieces.parse(folder[-1]).is_seed:
            stem = stem.removeprefix(starts[folder])
        if _is_run_folder(home, root, folders):
            stem = pieces.RESUMED.sub("", stem).strip(pieces.EDGES) or "log"
        label, measure = pieces.split_measure(stem if log.label is None else log.label)
        if label and log.label is None and measure in rare:
            label, measure = stem, ""
        # In one run's folder, a file with an unknown name is one more of its logs.
        is_in_a_run = _is_run_folder(home, root, folders) and (folders_name_agents or folders.sound_facts(home))
        is_an_evaluations_seed = pieces.parse(home[-1]).is_seed and measure and not pieces.parse(label).name
        if (
            label
            and is_in_a_run
            and (is_an_evaluations_seed or not _names_a_run(label))
            and not _is_laid_out((*folder, label), options)
        ):
            label, measure = "", stem
        if label and are_alike and log.kind == "table" and log.parts[-1][-1].isdecimal():
            # Words that every log has do not distinguish kinds of log, so they stay in the agents' names.
            label = log.parts[-1]
        parts = (*folder, label) if label else home
        # The key makes tb/x and logs/x the same run.
        key = (*parts[:root], *(part for part in parts[root:] if not pieces.is_place(part)))
        run = runs.setdefault(key, Run(parts, notes))
        if run.parts != parts and folders.sound_facts(parts) and not folders.sound_facts(run.parts):
            run.parts = parts
        run.logs.append((_role(log, parts, root, measure), log))
    return [_with_facts(run, folders) for run in runs.values()]


def of_one_run(logs: Sequence[Log], notes: Notes, root: int | None = None, agent: str = "") -> Run:
    """Join logs that are known to belong to one run.

    Folders such as eval/ are considered from the position `root` on. If a file's name starts with the name of the
    `agent`, that is not taken as part of the metric.
    """
    root = pieces.common_root([log.parts for log in logs]) if root is None else root
    stems = (log.parts[-1].removeprefix(f"{agent}_") if agent else log.parts[-1] for log in logs)
    roles = [
        _role(log, log.parts[:root], root, pieces.split_measure(stem)[1]) for log, stem in zip(logs, stems, strict=True)
    ]
    return Run((), notes, _merged(list(zip(roles, logs, strict=True))))
