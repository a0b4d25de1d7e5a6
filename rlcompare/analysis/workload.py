"""The runs that a study or a search asks for, as the store has them. Executors need nothing else of either."""

import abc
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Protocol

from msgspec.structs import replace

from rlcompare.analysis.scoring import about_another_env
from rlcompare.analysis.standing import Standing, binding_plan, standing_of
from rlcompare.controllers.result import Trial
from rlcompare.spec.design import Agent, Design
from rlcompare.spec.job import Job
from rlcompare.spec.measurements import Plan
from rlcompare.spec.records import AGENT_FAILURES, Source, Status
from rlcompare.spec.settings import Local, Settings
from rlcompare.store.edits import kept_key
from rlcompare.store.series import Series
from rlcompare.store.tasks import Attempt, State


class Schedule(Protocol):
    """Says which runs are wanted. Every controller is a schedule, and `Controller` documents these methods."""

    agents: tuple[str, ...]

    @property
    def finished(self) -> bool: ...

    def ask(self) -> list[Trial]: ...

    def upcoming(self, interims: int | None = None) -> list[Trial]: ...


class Workload(abc.ABC):
    """Finds runs in the store, and claims the work that they need.

    Attributes:
        out: Its own folder.
        key: Marks the attempts that it makes.
        scores: The runs whose outcome it has taken in, with their scores.
        failures: The runs that it needs, and whose failure halts it.
    """

    controller: Schedule
    scores: Mapping[Trial, tuple[float, ...]]

    def __init__(self, design: Design, settings: Settings, out: Path, key: str) -> None:
        self.design, self.settings, self.out, self.key, self.parts = design, settings, out, key, design.parts
        self.agents_on_envs = [(env, agent) for env, part in self.parts.items() for agent in part.agents]
        self.failures: dict[Trial, State] = {}
        sources = filter(None, (settings.of_agent(*each).source for each in self.agents_on_envs))
        self._code = {file.name: file for source in sources for file in source.loaded or ()}
        self._settled: dict[Trial, Standing] = {}

    @abc.abstractmethod
    def locate(self, trial: Trial) -> tuple[Series, int]:
        """Return the series that holds a run, and its number there."""

    @abc.abstractmethod
    def plan(self, trial: Trial) -> Plan:
        """Say what is asked of a run."""

    @abc.abstractmethod
    def sync(self, *, store: bool = True) -> None:
        """Take in every stored outcome that is needed, and note the failures that stand in the way."""

    @abc.abstractmethod
    def stored_trials(self) -> Iterator[Trial]:
        """Yield its runs that were ever begun."""

    @abc.abstractmethod
    def counts_failures(self, env: str) -> bool:
        """Tell whether it can go on after an agent's own failure on this env."""

    @abc.abstractmethod
    def usual_width(self) -> int:
        """Count the runs that it can usefully train at once."""

    @property
    def users_folder(self) -> Path:
        """The folder by which the user knows it."""
        return self.out

    @property
    def outcomes(self) -> int:
        """Count what it has taken in. The count rises whenever its tables would change."""
        return len(self.scores)

    def describe(self, trial: Trial) -> str:
        """Name a run in a message."""
        return f"run {trial.index} of {trial.label}"

    @property
    def cancelled(self) -> bool:
        return (self.out / "cancelled").exists()

    def cancel(self) -> None:
        """Tell the study's driver and tasks to stop, wherever they run. Starting it again takes that back."""
        (self.out / "cancelled").touch()

    def standing(self, trial: Trial) -> Standing:
        """Look a run up in the store. Once it has a score, that is remembered."""
        if trial in self._settled:
            return self._settled[trial]
        standing = standing_of(*self.locate(trial), self.plan(trial).question, self.settings.executor.retries)
        if standing.state.status is Status.DONE:
            self._settled[trial] = standing
        return standing

    def state(self, trial: Trial) -> State:
        return self.standing(trial).state

    def is_settled(self, trial: Trial) -> bool:
        """Tell whether the run needs neither training nor evaluation."""
        return self.state(trial).record is not None

    def attempts(self, trial: Trial) -> list[Attempt]:
        """List the attempts at all of the run's trainings, and at their evaluations for this study's question."""
        (series, index), question = self.locate(trial), self.plan(trial).question
        trainings = series.trainings(index)
        return [attempt for run in trainings for task in (run, run.evaluation(question)) for attempt in task.attempts()]

    def note_what_it_awaits(self, own: Collection[Trial] = ()) -> None:
        """Mark the needed runs that another study is training, so that it does not cancel them."""
        for trial in set(self.controller.ask()).difference(own):
            state = self.state(trial)
            owner = state.attempt.owner() if state.status is Status.RUNNING and state.attempt else None
            if state.attempt and owner and owner.study != self.key:
                state.attempt.note_wanted()

    def is_awaited_by_others(self, trial: Trial) -> bool:
        state = self.state(trial)
        return state.status is Status.RUNNING and state.attempt is not None and state.attempt.is_wanted()

    def claim(self, trial: Trial, slurm_job: str | None = None) -> Job | None:
        """Claim the work that a run needs next. Returns None if it needs none, or if another process has it."""
        standing = self.standing(trial)
        if standing.state.status is not Status.WAITING:
            return None
        plan = self.plan(trial)
        if not standing.only_evaluates:
            plan = binding_plan(standing.run) or plan
            self.locate(trial)[0].create(standing.run.folder.parent)
        attempt = standing.task.claim(standing.state, self.key, slurm_job, plan)
        return None if attempt is None else self._job(trial, standing, attempt, plan)

    def _job(self, trial: Trial, standing: Standing, attempt: Attempt, plan: Plan) -> Job:
        settings, checked = self.settings, self.settings.of_agent(*trial.series)
        series, index = self.locate(trial)
        recipe = series.recipe.without_logging()
        return Job(
            recipe=replace(recipe, settings=Agent(recipe.settings.config | checked.logging)),
            plan=plan,
            study=self.key,
            seed=standing.run.seed,
            evaluation_seed=recipe.run_seed(index, "evaluation"),
            folder=attempt.folder,
            run_folder=standing.run.folder,
            source=checked.source,
            expected=[] if settings.keep_runs else list(self._code.values()),
            search=settings.search,
            only_evaluates=standing.only_evaluates,
            live=settings.live,
            env_name=trial.env,
            import_paths=settings.import_paths,
            checks_the_env=checked.makes_its_own_env,
            label=self.out.name,
            engine=checked.engine if isinstance(settings.executor, Local) else None,
            snapshot_min=settings.executor.snapshot_min if checked.restart == "" else None,
        )

    def _edited(self, source: Source | None) -> str | None:
        """Name a file that this run loaded in another version than the other runs, or return None.

        Using such a run would mix two agents under one name.
        """
        if source is None or self.settings.keep_runs:
            return None
        for file in source.loaded or ():
            accepted = self.settings.kept.get(kept_key(file.name, file.hash), file.hash)
            if self._code.setdefault(file.name, replace(file, hash=accepted)).hash != accepted:
                return file.name
        return None

    def _state_to_go_by(self, trial: Trial) -> State:
        """Return a run's state, or a blocked state if it used other code or another env than the other runs."""
        standing = self.standing(trial)
        state = standing.state
        if state.status in (Status.DONE, *AGENT_FAILURES) and (edited := self._edited(state.source)):
            state = State(Status.BLOCKED, f"{edited} changed while the study was running", state.attempt)
        outcome = standing.record.outcome if standing.record else None
        if outcome and outcome.env_differences and self.settings.of_agent(*trial.series).makes_its_own_env:
            state = State(Status.BLOCKED, about_another_env(trial.agent, outcome.env_differences), state.attempt)
        return state
