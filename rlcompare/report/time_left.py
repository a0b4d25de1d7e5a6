"""Estimate how long a study still has to run."""

from collections import Counter
from collections.abc import Collection

from rlcompare.analysis.replay import StoredStudy
from rlcompare.controllers.result import Trial, series_label
from rlcompare.report.numbers import duration, listed
from rlcompare.spec.records import Status
from rlcompare.store.tasks import Progress

MOST_NAMED = 8


class Forecast:
    """Estimates the time left from how long a run of each agent takes on each env.

    That time is the mean of the finished runs or, before any has finished, is projected from a run's recent speed.
    """

    def __init__(self, study: StoredStudy) -> None:
        self._study = study
        self._seen: set[Trial] = set()
        self._finished: dict[str, list[float]] = {}
        self._projected: dict[str, float] = {}

    def progress(self, trial: Trial) -> Progress | None:
        state = self._study.state(trial)
        return state.attempt.progress() if state.attempt and state.status is Status.RUNNING else None

    def _observe(self, active: Collection[Trial]) -> dict[Trial, float]:
        """Record the latest timings, and return the seconds that each active run has taken so far."""
        for trial in self._study.scores.keys() - self._seen:
            self._seen.add(trial)
            if record := self._study.standing(trial).record:
                self._finished.setdefault(trial.label, []).append(record.wall_seconds)
        latest = {trial: self.progress(trial) for trial in active}
        reports = {trial: progress for trial, progress in latest.items() if progress is not None}
        # The runs are sorted by step, so the projection from an agent's furthest run is the one that is kept.
        for trial, progress in sorted(reports.items(), key=lambda item: item[1].step):
            if progress.rate > 0 and not progress.warming_up and (steps := self._study.parts[trial.env].steps):
                left = max(0, steps - progress.step) / progress.rate
                self._projected[trial.label] = progress.seconds + left
        return {trial: progress.seconds for trial, progress in reports.items()}

    def sentence(self, active: Collection[Trial], workers: int) -> str | None:
        """Say how much time is left, or return None if the study has finished or no run has been timed yet."""
        behind = self._observe(active)
        per_run = self._projected | {agent: sum(times) / len(times) for agent, times in self._finished.items()}
        controller = self._study.controller
        if not per_run or controller.finished:
            return None

        def seconds(trials: list[Trial]) -> float:
            unfinished = [trial for trial in trials if self._study.standing(trial).record is None]
            left = [max(0.0, per_run.get(trial.label, 0) - behind.get(trial, 0)) for trial in unfinished]
            return max(sum(left) / workers, max(left, default=0))

        planned = controller.ask() + controller.upcoming()
        certain = max(len(controller.ask()), controller.run_limits()[0] - len(self._study.scores))
        longest = seconds(planned)
        if not controller.plans_ahead:
            unplanned = controller.run_limits()[1] - len(self._study.scores) - len(planned)
            longest += unplanned * max(per_run.values()) / min(workers, len(planned))
        least, most = duration(seconds(planned[:certain])), duration(longest)
        kinds = [series_label(*series) for series in self._study.series]
        each = listed([f"{duration(per_run[kind])} for {kind}" for kind in kinds if kind in per_run])
        if len(self._study.parts) > 1 and len(per_run) > MOST_NAMED:
            each = f"{duration(min(per_run.values()))} to {duration(max(per_run.values()))}"
        span = f"about {least}" if least == most else f"{least} to {most}"
        if unknown := [kind for kind in Counter(trial.label for trial in planned) if kind not in per_run]:
            named = unknown if len(unknown) <= MOST_NAMED else [*unknown[:2], f"{len(unknown) - 2} more"]
            span = f"at least {least}, not counting {listed(named)}"
        return f"Time left: {span}. A run takes about {each}."
