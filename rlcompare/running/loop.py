"""The loop in which a controller asks for runs and an executor carries them out. Studies and searches share it."""

from collections.abc import Callable, Collection, Sequence
from typing import Protocol

from rlcompare.analysis.compute_cap import Allowance, allowance
from rlcompare.analysis.workload import Workload
from rlcompare.controllers.result import Trial
from rlcompare.errors import StudyHalted
from rlcompare.running.halts import halt_message


class Executor(Protocol):
    """Trains and evaluates runs. The loop learns their outcomes only by reading the store."""

    workers: int

    @property
    def active(self) -> Collection[Trial]:
        """The runs that this executor has started and has not yet seen end."""

    def start(self, needed: Sequence[Trial], early: Sequence[Trial]) -> None:
        """Start as many of these runs as there is room for, skipping any that someone is already working on."""

    def cancel(self, trials: Collection[Trial]) -> None: ...

    def hand_over(self, trials: Collection[Trial]) -> None:
        """Give up runs that only other studies need. A run that would lose work this way stays active until it ends."""

    def wait(self) -> None:
        """Return when a run ends, or after a short while."""

    def close(self) -> None: ...


def _worth_starting_early(study: Workload, cap: Allowance, needed: Sequence[Trial]) -> Sequence[Trial]:
    """List the runs that idle workers may start before they are needed.

    Evaluation is quick, so while the needed runs only have to be evaluated, no training is started early.
    """
    early = cap.early(study.settings.executor.lookahead)
    if all(study.standing(trial).only_evaluates for trial in needed):
        return [trial for trial in early if study.standing(trial).only_evaluates]
    return early


def _start_or_halt(study: Workload, executor: Executor, cap: Allowance) -> None:
    if not study.failures:
        needed = cap.needed()
        executor.start(needed, _worth_starting_early(study, cap, needed))
    elif not set(executor.active) & (set(study.controller.ask()) - study.failures.keys()):
        # After a failure, needed runs that are under way may finish first, since the study will use them on resuming.
        executor.cancel(list(executor.active))
        raise StudyHalted(halt_message(study))


def drive(study: Workload, executor: Executor, on_each_turn: Callable[[], None]) -> None:
    """Train and evaluate until the controller has finished, needs a run that failed, or meets the cap on compute."""
    controller, cap = study.controller, allowance(study)
    while True:
        study.sync()
        has_ended = controller.finished or (not study.failures and cap.overrun() is not None)
        wanted = set() if has_ended else {*controller.ask(), *controller.upcoming()}
        # A run whose score has just arrived may still be exiting. It does not need to be cancelled.
        needless = set(executor.active) - wanted - study.scores.keys()
        awaited = {trial for trial in needless if study.is_awaited_by_others(trial)}
        executor.cancel(needless - awaited)
        executor.hand_over(awaited)
        stays_for_others = any(trial in executor.active for trial in awaited)
        if has_ended and (not stays_for_others or study.cancelled):
            return
        study.note_what_it_awaits(own=executor.active)
        if study.cancelled:
            executor.cancel(list(executor.active))
            raise StudyHalted("The study was cancelled. Finished runs are kept: run the same command to carry on.")
        if not has_ended:
            _start_or_halt(study, executor, cap)
        on_each_turn()
        executor.wait()
