"""The protocol that every kind of agent follows."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from msgspec import Struct

from rlcompare.agents import named_files
from rlcompare.agents.cutting import Cut
from rlcompare.agents.measuring import Measurer
from rlcompare.agents.outcome import Facts
from rlcompare.agents.pausing import StopRequest
from rlcompare.agents.run import Run
from rlcompare.agents.sources import Loaded
from rlcompare.spec.design import Agent, EnvDesign
from rlcompare.spec.job import Job
from rlcompare.spec.measurements import Outcome
from rlcompare.spec.settings import CheckedAgent
from rlcompare.store.tasks import Attempt


class Circumstances(Struct, frozen=True):
    """What a check must know of how the runs will be made.

    Attributes:
        demo: The warm-up and the rollout of budget=demo.
        has_a_gpu: Whether a cluster will give this agent a GPU. It is None for runs on this machine.
    """

    demo: dict[str, int] = {}
    takes_snapshots: bool = False
    has_a_gpu: bool | None = None


@dataclass(frozen=True)
class Checked:
    """The result of checking an agent.

    Attributes:
        agent: Its settings, with those that follow from the env written out.
        entry: The files of its entry point.
        inputs: The user's data files that it depends on.
        may_give_metric: Tells whether it may give, by name, a metric that the env itself does not have.
    """

    agent: Agent
    entry: list[str]
    facts: CheckedAgent = CheckedAgent()
    may_give_metric: Callable[[str], bool] = lambda metric: False
    inputs: tuple[str, ...] = ()


@dataclass(frozen=True)
class Session:
    """One attempt at a run, as a trainer sees it."""

    job: Job
    run: Run
    facts: Facts
    measurer: Measurer
    stop_request: StopRequest
    loaded: Loaded
    cut: Cut

    @property
    def attempt(self) -> Attempt:
        return Attempt(self.job.folder)


class Trainer(Protocol):
    """Trains one kind of agent. The driver calls `preload` and `complete`, which must import nothing heavy.

    Attributes:
        runs_in_the_worker: False if the agent is a program of its own, which uses none of the worker's libraries.
    """

    runs_in_the_worker: bool = True

    def preload(self, agent: Agent) -> tuple[str, ...]:
        """List the modules that are worth importing once, before the workers are forked."""
        return ()

    def complete(self, agent: Agent, part: EnvDesign, maximize: bool) -> Agent:
        """Add to an agent's settings whatever else in the study determines its training."""
        return agent

    def check(self, agent: Agent, run: Run, circumstances: Circumstances) -> Checked:
        """Raise an InputError, before any training, if the agent cannot run on the env."""

    def check_settings(self, agent: Agent, run: Run) -> None:
        """Raise an error if an agent that has passed `check` rejects these changed settings. This must be quick."""
        self.check(agent, run, Circumstances())

    def named_files(self, agent: Agent, run: Run) -> dict[str, str]:
        """Find the user's files that the agent's settings name."""
        return named_files.in_settings(agent.without_logging().arguments)

    def folder(self, attempt: Attempt) -> Path:
        """Return the folder that becomes `run.folder`."""
        return attempt.agents_folder

    def train(self, session: Session) -> Outcome:
        """Train the run and return its outcome. The measurer must then hold, or be able to restore, each policy."""

    def prepare_to_restore(self, session: Session) -> None:
        """Let the session's measurer restore the policies that a stored run has kept, if this kind keeps any."""
        return

    def after_scoring(self, session: Session, outcome: Outcome) -> None:
        """Do whatever depends on the score."""
        return
