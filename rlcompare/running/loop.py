"""The one loop that joins a controller and an executor."""

from collections.abc import Callable, Collection, Sequence
from typing import Protocol

from rlcompare.analysis.replay import StoredStudy
from rlcompare.controllers.result import Trial
from rlcompare.errors import StudyHalted
from rlcompare.running.halts import halt_message


class Executor(Protocol):
    """Makes the trainings and evaluations of runs happen. Their outcomes reach the loop through the store alone."""

    workers: int

    @property
    def active(self) -> Collection[Trial]:
        """What it has started and not yet seen end."""

    def start(self, needed: Sequence[Trial], early: Sequence[Trial]) -> None:
        """Start what it has room for, of the runs that nobody is working on."""

    def cancel(self, trials: Collection[Trial]) -> None: ...

    def hand_over(self, trials: Collection[Trial]) -> bool:
        """Give up runs that only other studies need, with no loss of work. Returns whether it must stay for any."""

    def wait(self) -> None:
        """Return when a run ends, or after a short while."""

    def close(self) -> None: ...


def _worth_starting_early(study: StoredStudy, needed: Sequence[Trial]) -> Sequence[Trial]:
    """List the runs for idle workers. While all that is needed is evaluation, which is quick, none is trained early."""
    early = study.controller.upcoming(study.settings.executor.lookahead)
    if all(study.standing(trial).only_evaluates for trial in needed):
        return [trial for trial in early if study.standing(trial).only_evaluates]
    return early


def drive(study: StoredStudy, executor: Executor, on_each_turn: Callable[[], None]) -> None:
    """Train and evaluate until the controller has finished, or needs a run that failed."""
    controller = study.controller
    while True:
        study.sync()
        needed = controller.ask()
        needless = set(executor.active) - {*needed, *controller.upcoming()}
        # A run whose score was just told may still be exiting; there is nothing to cancel.
        needless -= study.scores.keys()
        awaited = {trial for trial in needless if study.is_awaited_by_others(trial)}
        executor.cancel(needless - awaited)
        finishing = executor.hand_over(awaited)
        if controller.finished and (not finishing or study.cancelled):
            return
        study.note_what_it_awaits(own=executor.active)
        if study.cancelled:
            executor.cancel(list(executor.active))
            raise StudyHalted("The study was cancelled. Finished runs are kept: run the same command to carry on.")
        if controller.finished:
            pass  # It stays only for the runs that other studies are waiting for.
        elif not study.failures:
            executor.start(needed, _worth_starting_early(study, needed))
        elif not set(executor.active) & (set(needed) - study.failures.keys()):
            # Runs that were under way when another failed were let finish: they are needed after the mend.
            executor.cancel(list(executor.active))
            raise StudyHalted(halt_message(study))
        on_each_turn()
        executor.wait()
