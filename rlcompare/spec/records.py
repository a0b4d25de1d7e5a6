"""What is stored of one run: the code that made it, how each attempt ended, and its outcome."""

from msgspec import Struct

from rlcompare.compat import StrEnum
from rlcompare.spec.measurements import Outcome, Plan


class Status(StrEnum):
    WAITING = "waiting"
    RUNNING = "running"
    DONE = "done"
    NAN = "nan"
    INFINITE = "infinite"
    ERROR = "error"  # The agent's code raised.
    TIMEOUT = "timeout"
    BLOCKED = "blocked"  # Not the agent's doing, and no retry would help: a full disk, or source code that changed.
    DAMAGED = "damaged"  # For a run: its record cannot be read. For an evaluation: a policy file cannot.
    KILLED = "killed"  # For an attempt. For a run: so often that its retries are used up.
    CANCELLED = "cancelled"  # Only for an attempt: stopped on purpose, which uses no retry.
    EVALUATED = "evaluated"  # Only for an attempt: it measured the kept policies of a stored run.


AGENT_FAILURES = (Status.NAN, Status.INFINITE, Status.ERROR)  # Only these can become `failed_score`.
FAILURES = (*AGENT_FAILURES, Status.TIMEOUT, Status.BLOCKED, Status.DAMAGED, Status.KILLED)


class SourceFile(Struct, frozen=True):
    """One of the user's files. `name` is relative to where code is looked for, so that a project can be moved."""

    name: str
    path: str
    hash: str
    of_env: bool = False


class Source(Struct, frozen=True):
    """The user's code in a run. `files` and `hash` are of the agent's entry point, and `loaded` has every file.

    Attributes:
        named: From the name to the path of each file that the agent's settings named, and that existed, at the start.
        written: The named files that the run itself wrote. It is None if that was not recorded.
        values: A hash of each value that can change the score but is not part of the agent's identity.
    """

    files: list[str]
    hash: str
    commit: str | None = None
    loaded: list[SourceFile] | None = None
    named: dict[str, str] = {}
    written: list[str] | None = None
    values: dict[str, str] = {}


class Engine(Struct, frozen=True, omit_defaults=True):
    """What trains a built-in agent: the fast engine or, for a reason, the library's own loop."""

    is_fast: bool
    reason: str = ""
    is_mismatch: bool = False  # The engine would take the agent, but failed its comparison with SB3.


class RunRecord(Struct, frozen=True, kw_only=True):
    """score.json: a finished training.

    `score` answers the question in `plan`, and is there for people to read: every study computes its own score from
    `outcome`. If that score is not finite, `score` is None and `not_finite` says what it was.
    """

    score: float | None
    not_finite: str = "nan"
    seed: int
    study: str
    attempt: str
    steps: int | None
    steps_counted: bool = False  # Or `steps` is only the budget.
    updates: int | None = None
    evaluated: bool = False
    wall_seconds: float
    cpu_seconds: float
    earlier_cpu_seconds: float = 0.0  # The part of it that earlier attempts spent, up to where this one went on.
    source: Source | None
    versions: dict[str, str]
    warning: str = ""
    engine: Engine | None = None
    plan: Plan | None = None
    outcome: Outcome | None = None
    hardware: str = ""


class Ending(Struct, frozen=True):
    """end.json: how an attempt ended, unless it stored a run."""

    status: Status
    detail: str
    cpu_seconds: float | None = None
    source: Source | None = None  # The code that failed.
    lacked_a_file: bool = False  # A missing module or file can be supplied with no change to that code.
