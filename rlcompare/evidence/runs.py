"""A run and its attempts, as evidence."""

from msgspec import Struct

from rlcompare.controllers.result import Trial
from rlcompare.spec.records import Status

Points = list[tuple[float, float]]  # A learning curve to show: each point's step and value.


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
    env: str = ""  # It is empty outside a suite.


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
    curve: Points | None = None
    file: str = ""
    line: int | None = None
    numbered: bool = True  # If False, the file gave no run number, and `index` comes from the order of the lines.
    env: str = ""  # It is empty outside a suite.
    unreached: bool = False  # Under `reach`: it never reached the value, and its score is the budget.

    @property
    def trial(self) -> Trial:
        return Trial(self.agent, self.index, self.env)
