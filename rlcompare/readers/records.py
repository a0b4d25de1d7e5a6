"""The data types that the steps of reading pass to each other."""

import copy
import enum
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import Struct

from rlcompare.errors import InputError
from rlcompare.evidence.caveats import Caveat
from rlcompare.evidence.scores_csv import FAILED, Meaning
from rlcompare.spec.curve import Curve

Curves = dict[str, Curve]  # The key is the metric.
Settings = dict[str, str]  # The keys of nested settings are joined by dots.
Parts = tuple[str, ...]  # Folders, a file's name without its extension, then any keys or titles within the file.


class NotScores(InputError):
    """The error for a file with no recognisable runs.

    Such a file is skipped if it was found in a folder. The error reaches the user if they named the file itself.
    """

    def __init__(self, place: object, reason: str) -> None:
        super().__init__(f"{place}: {reason}.")
        self.place, self.reason = str(place), reason


class NoNumbers(NotScores):
    """The error for a text file with no numbers to read, such as the log of a run that has only just begun."""


class Hint(enum.IntEnum):
    """What a path says of the number of runs in its file."""

    NONE = 0
    NUMBERED = 1  # The path differs from similar paths in a bare number or a time, which may identify a run.
    ONE_RUN = 2  # The file is named for a seed, or is in the folder of one run.


@dataclass(frozen=True)
class Exported:
    """The extra fields in a row of rlcompare's own scores.csv, as far as the file has those columns."""

    meaning: Meaning | None
    maximize: bool | None
    note: str
    used: bool
    wall_seconds: float | None
    score_name: str = ""


class Record(Struct, gc=False):
    """One training run. It has a curve, a score, or a NaN where the score is missing."""

    file: str
    line: int | None = None
    score: float = math.nan
    seed: str | None = None
    number: float | None = None  # The run's number or creation time.
    steps: float | None = None
    curve: Curve | None = None
    cpu_seconds: float | None = None
    collected_by: str = ""
    exported: Exported | None = None
    unfinished: str = ""  # The status that its trainer recorded, unless that says that the run finished.
    is_missing: bool = False  # Whether it had no usable score, and counts as `failed_score`.
    is_unreached: bool = False  # Under `reach`: whether it never reached the value.

    @property
    def has_failed(self) -> bool:
        """Whether rlcompare's own export says that its score is `failed_score`."""
        return self.exported is not None and FAILED in self.exported.note

    @property
    def place(self) -> str:
        return self.file if self.line is None else f"{self.file}, line {self.line}"

    def last_value(self) -> float:
        """Return the mean of the curve's last window, or the score if there is no curve."""
        return self.score if self.curve is None else float(self.curve.values[-self.curve.window :].mean())


@dataclass
class Facts:
    """What a run's own files say about it, such as its hyperparameters and its seed. `source` names those files."""

    source: str
    settings: Settings = field(default_factory=dict)
    agent: str = ""
    env: str = ""
    seed: str | None = None
    created: float | None = None
    unfinished: str = ""
    deleted: bool = False
    continues: str = ""  # The path of the model that it started from.
    only_changes: bool = False  # Whether the settings are overrides, so that an absent one is a difference too.
    defaults: Settings = field(default_factory=dict)  # These and the next two fields apply where nothing is overridden.
    config_agent: str = ""
    config_env: str = ""
    opaque_path: bool = False  # Whether its folders are named by ids.
    naming: Settings = field(default_factory=dict)  # The settings that gave `agent`, `env` and `seed`.


@dataclass
class Log:
    """A file that logs one run. It is loaded only if no log of that run with an earlier priority has the metric."""

    file: Path
    parts: Parts
    load: Callable[[], Curves]
    kind: str = "table"  # The kind of log, in words that a user can read.
    priority: int = 5  # The lowest is read first.
    label: str | None = None  # The run's name within its folder, if the kind of file determines it.
    facts: Facts | None = None
    agent: str = ""  # The agent that a column names, if any.
    has_spreads: bool = False  # Whether it has a column such as std, and so could be a mean over runs.
    files: tuple[Path, ...] = ()  # All the files that were merged into it, if any.
    step_column: str = ""
    # The function that merges files of this kind into one set of curves, and this file's input to that function.
    merge: tuple[Callable[[list[Any]], Curves], Any] | None = None


@dataclass
class Series:
    """An array of unlabelled numbers, which may be a curve, the scores of several runs, or a matrix of curves.

    Which of these it is gets decided later, together with the files beside it.
    """

    file: Path
    parts: Parts
    values: np.ndarray
    hint: Hint
    lines: list[int] | None = None
    keys: int = 0  # How many of the parts are keys within the file.
    metric: str = ""


class Custom(enum.IntEnum):
    """The convention by which a format names the agent among a batch's parts. Other evidence overrides it."""

    NONE = 0
    FILE = 1  # The last part, which is the file name of a list of scores, names the agent.
    TITLE = 2  # The last part, a column title or a key, names the agent. Several files may add runs to one agent.
    RLIABLE = 3  # The last part but one names the agent, and the last part names the env.


@dataclass
class Batch:
    """The runs of one agent on one env.

    While `agent` or `env` is empty, it is still to be derived from `parts` and `facts`.
    """

    file: Path
    parts: Parts
    records: list[Record]
    agent: str = ""
    env: str = ""
    metric: str = "score"
    variant: str = ""  # The settings that distinguish these runs from others of the same agent.
    one_run: bool = False
    custom: Custom = Custom.NONE
    facts: Facts | None = None
    fault: str = ""  # An error that is raised only if these runs are asked for.
    grounds: dict[str, str] = field(default_factory=dict)  # How the "Runs", "Agents" and "Envs" were identified.
    peek: Callable[[], Curve | None] | None = None  # Returns a run's likeliest curve, until its metric is chosen.
    columns: dict[str, str] = field(default_factory=dict)  # The keys that would name the columns it was read from.
    origins: "list[Origin]" = field(default_factory=list)

    def rough_records(self) -> list[Record]:
        """Return enough records to judge the scale of the scores, even before the metric has been chosen."""
        return self.records[:1000] if self.peek is None else [Record(str(self.file), curve=self.peek())]


Found = Log | Series | Batch


def inner_parts(found: Log | Batch) -> Parts:
    """Return the keys, column titles or labels that lead to a log or a batch within its file."""
    return found.parts[len(Path(os.path.abspath(found.file)).parts) :]


@dataclass(frozen=True)
class Origin:
    """Where a batch's runs were found, before any guess renamed them. reading.yaml is written from this.

    Attributes:
        one_run: Whether the file as a whole is about one run.
        columns: The keys that would name its metric and its columns.
    """

    found: Log | Batch
    file: Path
    inner: Parts
    one_run: bool
    columns: dict[str, str]

    @staticmethod
    def of(found: Log | Batch, file: Path, one_run: bool, columns: dict[str, str]) -> "Origin":
        return Origin(copy.copy(found), file, inner_parts(found), one_run, columns)


def fingerprint(curve: Curve) -> bytes:
    """Return bytes that are the same for curves with equal values.

    They are empty for a curve with so few distinct values that two runs could both have it by chance.
    """
    values = curve.values.astype(np.float32)
    return values.tobytes() if len(np.unique(values[:1000])) > 3 else b""


@dataclass
class Notes:
    """A record of what was left out and why, and of the warnings for the report."""

    skipped: list[tuple[str, str]] = field(default_factory=list)
    caveats: list[Caveat] = field(default_factory=list)
    lost_runs: int = 0
    score_names: list[str] = field(default_factory=list)  # The scores that rlcompare's own exports hold.
    excluded: list[Parts] = field(default_factory=list)  # The paths that `exclude` names, from the given folder.
    unrecognised: set[Path] = field(default_factory=set)  # The files in which no log and no scores were found.
    left_to_rules: set[Path] = field(default_factory=set)  # Unused logs that a rule would skip without an `exclude`.
    _skipped_places: set[str] = field(default_factory=set)

    def skip(self, place: object, reason: str, *, a_run: bool = False) -> None:
        """Note that something was left out. Only the first reason for a place is kept."""
        if str(place) not in self._skipped_places:
            self._skipped_places.add(str(place))
            self.skipped.append((str(place), reason))
        self.lost_runs += a_run
