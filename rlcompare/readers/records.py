"""What the steps of reading hand to each other."""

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

Curves = dict[str, Curve]  # By metric.
Settings = dict[str, str]  # By dotted key.
Parts = tuple[str, ...]  # Folders, a file's name without its extension, then any keys or titles within the file.


class NotScores(InputError):
    """A file that shows no runs. In a folder it is skipped; named on its own, it is an error."""

    def __init__(self, place: object, reason: str) -> None:
        super().__init__(f"{place}: {reason}.")
        self.place, self.reason = str(place), reason


class NoNumbers(NotScores):
    """A text file with nothing to read, as a run that has only begun leaves it."""


class Hint(enum.IntEnum):
    """What a path says of the number of runs in its file."""

    NONE = 0
    NUMBERED = 1  # It differs from its siblings in a bare number or a time, which may be a run's.
    ONE_RUN = 2  # It is named for a seed, or lies in the folder of one run.


@dataclass(frozen=True)
class Exported:
    """What a row of rlcompare's own scores.csv adds, as far as the file has those columns."""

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
    unfinished: str = ""  # Its status, where its trainer does not say that it finished.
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
        return self.score if self.curve is None else float(self.curve.values[-self.curve.window :].mean())


@dataclass
class Facts:
    """What a run's own files say of it. `source` names them."""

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
    defaults: Settings = field(default_factory=dict)  # For what is not overridden; so are the next two.
    config_agent: str = ""
    config_env: str = ""
    opaque_path: bool = False  # Whether its folders are named by ids.
    naming: Settings = field(default_factory=dict)  # The settings that gave `agent`, `env` and `seed`.


@dataclass
class Log:
    """A file that is about one run. It is loaded only if no likelier log of that run has the metric."""

    file: Path
    parts: Parts
    load: Callable[[], Curves]
    kind: str = "table"  # What it is, for people.
    priority: int = 5  # The lowest is read first.
    label: str | None = None  # The run's name within its folder, where the file's kind settles that.
    facts: Facts | None = None
    agent: str = ""  # As a column says.
    has_spreads: bool = False  # Whether it could be a mean over runs.
    files: tuple[Path, ...] = ()  # All the files that were merged into it, if any.
    step_column: str = ""
    merge: tuple[Callable[[list[Any]], Curves], Any] | None = None  # How files of its kind make one curve, and its own.


@dataclass
class Series:
    """Bare numbers: a curve, a list of runs, or a matrix of curves. Which it is, is decided beside its siblings."""

    file: Path
    parts: Parts
    values: np.ndarray
    hint: Hint
    lines: list[int] | None = None
    keys: int = 0  # How many of the parts are keys within the file.
    metric: str = ""


class Custom(enum.IntEnum):
    """Which of a batch's parts names the agent by the custom of its format, where no evidence says otherwise."""

    NONE = 0
    FILE = 1  # The last: a list's file name.
    TITLE = 2  # The last: a wide table's title, or a key. Several files may add runs to one agent.
    RLIABLE = 3  # The last but one, and the last is the env.


@dataclass
class Batch:
    """Runs of one agent on one env. Where those are empty, `parts` and `facts` have yet to name them."""

    file: Path
    parts: Parts
    records: list[Record]
    agent: str = ""
    env: str = ""
    metric: str = "score"
    variant: str = ""  # Settings that tell it from other runs of its agent.
    one_run: bool = False
    custom: Custom = Custom.NONE
    facts: Facts | None = None
    fault: str = ""  # An error that is raised only if these runs are asked for.
    grounds: dict[str, str] = field(default_factory=dict)  # For Runs, Agents and Envs: how they were told.
    peek: Callable[[], Curve | None] | None = None  # For a run whose metric is not chosen yet: its likeliest curve.
    columns: dict[str, str] = field(default_factory=dict)  # The keys that would name the columns it was read from.
    origins: "list[Origin]" = field(default_factory=list)

    def rough_records(self) -> list[Record]:
        """Enough to judge its scale by, also before its metric is chosen."""
        return self.records[:1000] if self.peek is None else [Record(str(self.file), curve=self.peek())]


Found = Log | Series | Batch


def inner_parts(found: Log | Batch) -> Parts:
    """Give the keys, titles or labels that lead to it within its file."""
    return found.parts[len(Path(os.path.abspath(found.file)).parts) :]


@dataclass(frozen=True)
class Origin:
    """Where a batch's runs were found, before any guess renamed them. A reading is written from this.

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
    """Give bytes that equal curves share. They are empty for a curve so plain that two runs could both have it."""
    values = curve.values.astype(np.float32)
    return values.tobytes() if len(np.unique(values[:1000])) > 3 else b""


@dataclass
class Notes:
    """What was left out and why, and what the report must warn of."""

    skipped: list[tuple[str, str]] = field(default_factory=list)
    caveats: list[Caveat] = field(default_factory=list)
    lost_runs: int = 0
    score_names: list[str] = field(default_factory=list)  # The scores that rlcompare's own exports hold.
    excluded: list[Parts] = field(default_factory=list)  # The paths that `exclude` names, from the given folder.
    unrecognised: set[Path] = field(default_factory=set)  # The files in which no log and no scores were found.
    left_to_rules: set[Path] = field(default_factory=set)  # Unused logs that a rule would pass over by itself.
    _skipped_places: set[str] = field(default_factory=set)

    def skip(self, place: object, reason: str, *, a_run: bool = False) -> None:
        """Note that something was left out. Only the first reason for a place is kept."""
        if str(place) not in self._skipped_places:
            self._skipped_places.add(str(place))
            self.skipped.append((str(place), reason))
        self.lost_runs += a_run
