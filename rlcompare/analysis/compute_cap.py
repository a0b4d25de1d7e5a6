"""The limit `max_cpu_hours`, under which an interim starts only if its estimated cost fits."""

from dataclasses import dataclass
from statistics import fmean

from rlcompare.analysis.attempts import own_cpu_seconds
from rlcompare.analysis.replay import StoredStudy
from rlcompare.analysis.workload import Workload
from rlcompare.controllers.result import Trial
from rlcompare.spec.records import AGENT_FAILURES

HOUR = 3600


@dataclass(frozen=True)
class Overrun:
    """The CPU-hours that a study has spent, and those that it would have spent after its next interim and at most."""

    spent: float
    after_next: float
    at_most: float


class Allowance:
    """Says which runs may start. Without a cap, those are all that the controller asks for."""

    def __init__(self, work: Workload) -> None:
        self._controller = work.controller

    def needed(self) -> list[Trial]:
        """List the runs to start now."""
        return self._controller.ask()

    def early(self, interims: int | None = None) -> list[Trial]:
        """List the runs that may be started before they are needed."""
        return self._controller.upcoming(interims)

    def overrun(self) -> Overrun | None:
        """Return the figures by which the next interim does not fit, or None if the work can go on."""
        return None


def allowance(work: Workload) -> Allowance:
    """Apply `max_cpu_hours` to a study that has it. A search has a budget of its own."""
    if isinstance(work, StoredStudy) and work.settings.max_cpu_hours is not None:
        return ComputeCap(work, work.settings.max_cpu_hours)
    return Allowance(work)


class ComputeCap(Allowance):
    """Lets a study start only the runs that fit into a number of CPU-hours.

    The estimate for an interim is based on the runs before it, so an interim that has started is also completed. In
    the first interim, one run of each agent goes ahead to be timed.
    """

    def __init__(self, study: StoredStudy, hours: float) -> None:
        super().__init__(study)
        self._study, self._hours = study, hours
        self._fitting: list[Trial] = []  # The latest batch that was found to fit.

    def needed(self) -> list[Trial]:
        return self._untimed() or ([] if self.overrun() else super().needed())

    def early(self, interims: int | None = None) -> list[Trial]:
        return []

    def _is_trained_elsewhere(self, trial: Trial) -> bool:
        record = self._study.standing(trial).record
        return record is not None and record.study != self._study.key

    def _timers(self) -> dict[tuple[str, str], list[Trial]]:
        """Choose the runs by which each agent is timed on each env: its earlier ones, or its first in this batch."""
        study, batch = self._study, self._study.controller._batch
        timers: dict[tuple[str, str], list[Trial]] = {}
        for trial in study.answered.keys() - set(batch):
            timers.setdefault(trial.series, []).append(trial)
        for trial in batch:
            if trial.series not in timers and not study.stand_in(trial):
                state = study.state(trial)
                if state.record is not None or state.status not in AGENT_FAILURES:
                    timers[trial.series] = [trial]
        return timers

    def _untimed(self) -> list[Trial]:
        return [own[0] for own in self._timers().values() if self._study.standing(own[0]).record is None]

    def overrun(self) -> Overrun | None:
        study, batch = self._study, self._study.controller._batch
        if not batch or batch == self._fitting or self._untimed():
            return None
        seconds = {
            series: fmean(record.cpu_seconds for trial in own if (record := study.standing(trial).record))
            for series, own in self._timers().items()
        }

        def estimate(trials: list[Trial]) -> float:
            return sum(seconds.get(trial.series, 0) for trial in trials if not self._is_trained_elsewhere(trial)) / HOUR

        spent = {trial: own_cpu_seconds(study, trial) / HOUR for trial in study.stored_trials()}
        in_batch = set(batch)
        to_come = estimate(batch)
        after_next = sum(hours for trial, hours in spent.items() if trial not in in_batch) + to_come
        is_all_trained = all(study.standing(trial).record for trial in study.controller.ask())
        if after_next <= self._hours or not to_come or is_all_trained:
            self._fitting = batch
            return None
        return Overrun(sum(spent.values()), after_next, after_next + estimate(study.controller.upcoming()))
