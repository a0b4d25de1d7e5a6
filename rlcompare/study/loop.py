"""The one loop that joins a controller and an executor."""

from collections.abc import Collection, Sequence
from typing import Protocol

from rlcompare.controllers.result import Trial
from rlcompare.errors import StudyHalted
from rlcompare.study.store import AGENT_FAILURES, State, Status
from rlcompare.study.study import Study


class Executor(Protocol):
    """Makes runs happen. Their outcomes reach the loop through the store alone."""

    workers: int

    @property
    def active(self) -> Collection[Trial]:
        """What it has started and not yet seen end."""

    def start(self, needed: Sequence[Trial], early: Sequence[Trial]) -> None:
        """Start what it has room for, of the runs that nobody is training."""

    def cancel(self, trials: Collection[Trial]) -> None: ...

    def wait(self) -> None:
        """Return when a run ends, or after a short while."""

    def close(self) -> None: ...


class Observer(Protocol):
    def update(self, active: Collection[Trial]) -> None:
        """Called on every turn of the loop."""


def drive(study: Study, executor: Executor, observer: Observer) -> None:
    """Train until the controller has finished, or needs a run that failed."""
    controller = study.controller
    while True:
        study.sync()
        needed, early = controller.ask(), controller.upcoming(study.settings.executor.get("lookahead"))
        needless = set(executor.active) - {*needed, *controller.upcoming()}
        # A run whose score was just told may still be exiting; there is nothing to cancel.
        executor.cancel(needless - study.scores.keys())
        if controller.finished:
            return
        if study.cancelled:
            executor.cancel(list(executor.active))
            raise StudyHalted("The study was cancelled. Finished runs are kept: run the same command to carry on.")
        if not study.failures:
            executor.start(needed, early)
        elif not set(executor.active) & (set(needed) - study.failures.keys()):
            # Runs that were under way when another failed were let finish: they are needed after the mend.
            executor.cancel(list(executor.active))
            raise StudyHalted(halt_message(study))
        observer.update(executor.active)
        executor.wait()


def halt_message(study: Study) -> str:
    trial, state = next(iter(study.failures.items()))
    others = f" ({len(study.failures) - 1} more failed too)" if len(study.failures) > 1 else ""
    log = f"\nIts log: {state.attempt.log}" if state.attempt else ""
    what, remedy = _explain(study, trial.agent, state)
    if state.status in AGENT_FAILURES:
        remedy += f" To count the agent's failures as a score of your choice, add {study.option('failed_score')}=VALUE."
    return f"The study is halted: run {trial.index} of {trial.agent} {what}{others}.{log}\n{remedy}"


def _explain(study: Study, agent: str, state: State) -> tuple[str, str]:
    again = "Mend the cause and run the same command again; finished runs are kept."
    if state.status is Status.NAN:
        return "scored NaN", "A NaN is an outcome, so running again does not retry it. Change the agent's settings."
    if state.status is Status.TIMEOUT:
        own = study.settings.executor.get("per_agent", {}).get(agent, {})
        key = f"executor.per_agent.{agent}.timeout_min" if "timeout_min" in own else "executor.timeout_min"
        if study.settings.executor.get("mode") == "manual":
            key = "sbatch's --time"
        return f"ran out of time ({state.detail})", f"Raise {key} and run again; finished runs are kept."
    if state.status is Status.KILLED:
        tries = study.settings.executor["retries"] + 1
        return f"was killed on each of {tries} tries ({state.detail})", again
    return f"failed: {state.detail}", again
