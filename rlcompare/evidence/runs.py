"""What is known of one run: the code that made it, how each attempt ended, and its score."""

from msgspec import Struct

from rlcompare.compat import StrEnum
from rlcompare.controllers.result import Trial

Curve = list[tuple[float, float]]


class Status(StrEnum):
    WAITING = "waiting"
    RUNNING = "running"
    DONE = "done"
    NAN = "nan"
    INFINITE = "infinite"
    ERROR = "error"  # The agent's code raised.
    TIMEOUT = "timeout"
    BLOCKED = "blocked"  # Not the agent's doing, and no retry would help: a full disk, or source code that changed.
    DAMAGED = "damaged"  # Its stored record cannot be read.
    KILLED = "killed"  # For an attempt. For a run: so often that its retries are used up.
    CANCELLED = "cancelled"  # Only for an attempt: stopped on purpose, which uses no retry.


AGENT_FAILURES = (Status.NAN, Status.INFINITE, Status.ERROR)  # Only these can become `failed_score`.
FAILURES = (*AGENT_FAILURES, Status.TIMEOUT, Status.BLOCKED, Status.DAMAGED, Status.KILLED)


class SourceFile(Struct, frozen=True):
    """One of the user's files. `name` is relative to where code is looked for, so that a project can be moved."""

    name: str
    path: str
    hash: str
    of_env: bool = False


class Source(Struct, frozen=True):
    """The user's code in a run. `files` and `hash` are of the agent's entry point; format 1 knew no more."""

    files: list[str]
    hash: str
    commit: str | None = None
    loaded: list[SourceFile] | None = None


class Engine(Struct, frozen=True, omit_defaults=True):
    """What trains a built-in agent: the fast engine or, for a reason, the library's own loop."""

    is_fast: bool
    reason: str = ""
    is_mismatch: bool = False  # The engine would take the agent, but failed its comparison with SB3.


class RunRecord(Struct, frozen=True, kw_only=True):
    """score.json. Where the score is not finite, `score` is None and `not_finite` says what it was."""

    score: float | None
    not_finite: str = "nan"
    seed: int
    study: str
    attempt: str
    steps: int | None
    steps_counted: bool = False  # Or `steps` is only the budget.
    updates: int | None = None
    evaluated: bool = False
    beneath_wrappers: bool = False  # Whether the evaluation counted the env's own reward. Format 1 did not.
    wall_seconds: float
    cpu_seconds: float
    earlier_cpu_seconds: float = 0.0  # The part of it that earlier attempts spent, up to where this one went on.
    source: Source | None
    versions: dict[str, str]
    warning: str = ""
    engine: Engine | None = None

    @property
    def status(self) -> Status:
        if self.score is not None:
            return Status.DONE
        return Status.NAN if self.not_finite == "nan" else Status.INFINITE


class Ending(Struct, frozen=True):
    """end.json: how an attempt ended without a score."""

    status: Status
    detail: str
    cpu_seconds: float | None = None
    source: Source | None = None  # The code that failed.
    lacked_a_file: bool = False  # A missing module or file can be supplied with no change to that code.


class AttemptRow(Struct, frozen=True):
    """A row of attempts.csv."""

    agent: str
    run: int
    outcome: Status
    detail: str
    score: float | None
    cpu_seconds: float | None
    needed: bool
    log: str
    env: str = ""  # Only in a suite.


class ScoredRun(Struct, frozen=True, gc=False):
    """One run as evidence. `index` is its place in the agent's order; `file` and `line` say where it was read."""

    agent: str
    index: int
    seed: int | str | None
    score: float
    cpu_seconds: float | None = None
    wall_seconds: float | None = None
    steps: int | float | None = None
    failed: bool = False  # Its score is `failed_score`.
    reused: bool = False  # Another study trained it.
    curve: Curve | None = None
    file: str = ""
    line: int | None = None
    numbered: bool = True  # Or its place is only that of its line.
    env: str = ""  # Only in a suite.

    @property
    def trial(self) -> Trial:
        return Trial(self.agent, self.index, self.env)
