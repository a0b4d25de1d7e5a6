"""A study on disk, with its controller replayed over the stored runs."""

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from msgspec.structs import replace

from rlcompare.analysis.scoring import about_another_env
from rlcompare.analysis.stand_ins import StandIn, new_stand_in
from rlcompare.analysis.standing import Standing, binding_plan, standing_of
from rlcompare.controllers.base import LARGEST_SCORE
from rlcompare.controllers.registry import importing_from
from rlcompare.controllers.result import Trial
from rlcompare.errors import InputError
from rlcompare.evidence.runs import ScoredRun
from rlcompare.spec.design import Agent, Design
from rlcompare.spec.encoding import read_if_sound
from rlcompare.spec.job import Job
from rlcompare.spec.measurements import Plan
from rlcompare.spec.records import AGENT_FAILURES, FAILURES, Source, Status
from rlcompare.spec.settings import Local, Settings
from rlcompare.store import reanalysis
from rlcompare.store.edits import kept_key
from rlcompare.store.files import create
from rlcompare.store.series import Series
from rlcompare.store.studies import read_design, read_settings
from rlcompare.store.tasks import Attempt, State


class StoredStudy:
    """Replays a study from the store. Verdicts are never stored: resuming, `status` and a SLURM task all call `sync`.

    Attributes:
        scores: The scores that the controller was told.
        answered: Where each of those is from, but for the failed runs that count as `failed_score`.
        failures: The runs that the controller needs, and that have failed.
        winning_failures: Those of them whose `failed_score` would beat every real run on their env, with that value.
    """

    def __init__(self, design: Design, settings: Settings, out: Path) -> None:
        self.design, self.settings, self.out = design, settings, out
        self.key, self.parts = design.key(), design.parts
        with importing_from(settings.import_paths):
            self.controller = design.method().new_controller()
        self.series = {
            (env, agent): Series(settings.root, design.recipe(env, agent), part.question)
            for env, part in self.parts.items()
            for agent in part.agents
        }
        self.scores: dict[Trial, float] = {}
        self.answered: dict[Trial, Standing] = {}
        self.failures: dict[Trial, State] = {}
        self.winning_failures: dict[Trial, float] = {}
        self._failed: dict[Trial, State] = {}  # The failed runs that wait for their stand-ins.
        sources = filter(None, (settings.of_agent(*series).source for series in self.series))
        self._code = {file.name: file for source in sources for file in source.loaded or ()}
        self._settled: dict[Trial, Standing] = {}
        self._look_is_noted = False

    @staticmethod
    def open(out: Path) -> "StoredStudy":
        """Replay a stored study, and write nothing."""
        design, settings = read_design(out), read_settings(out)
        if design is None or settings is None:
            inside = sorted(str(path.parent) for path in out.glob("*/design.json"))
            hint = f" These folders in it do: {', '.join(inside[:10])}" if inside else ""
            raise InputError(f"{out} holds no study: it has no design.json and settings.json.{hint}")
        study = StoredStudy(design, settings, out.resolve())
        for series in study.series.values():
            if not any(map(Path.is_dir, series.known_folders)):
                raise InputError(f"The runs of {out} are not at {series.home}. Move a study together with its root.")
        study.sync(store=False)
        return study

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
        question = self.parts[trial.env].question
        standing = standing_of(self.series[trial.series], trial.index, question, self.settings.executor.retries)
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
        question = self.parts[trial.env].question
        trainings = self.series[trial.series].trainings(trial.index)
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
        if standing.state.status is not Status.WAITING or self.stand_in(trial) is not None:
            return None
        plan = Plan(self.parts[trial.env].question, self.settings.save_models)
        if not standing.only_evaluates:
            plan = binding_plan(standing.run) or plan
            self.series[trial.series].create(standing.run.folder.parent)
        attempt = standing.task.claim(standing.state, self.key, slurm_job, plan)
        return None if attempt is None else self._job(trial, standing, attempt, plan)

    def _job(self, trial: Trial, standing: Standing, attempt: Attempt, plan: Plan) -> Job:
        settings, checked = self.settings, self.settings.of_agent(*trial.series)
        recipe = self.series[trial.series].recipe.without_logging()
        return Job(
            recipe=replace(recipe, settings=Agent(recipe.settings.config | checked.logging)),
            plan=plan,
            study=self.key,
            seed=standing.run.seed,
            evaluation_seed=recipe.run_seed(trial.index, "evaluation"),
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

    def stored_trials(self, env: str | None = None) -> Iterator[Trial]:
        """Yield every run of these agents that any study has begun, on one env or on all."""
        for (place, agent), series in self.series.items():
            if env in (None, place):
                yield from (Trial(agent, index, place) for index in series.indices())

    def on_env(self, env: str) -> reanalysis.OnEnv:
        series = {agent: self.series[env, agent] for agent in self.parts[env].agents}
        return reanalysis.OnEnv(self.key, env, self.out.name, series, self.design.controller.baseline)

    def lost(self, runs: Iterable[ScoredRun]) -> list[ScoredRun]:
        """Of the runs in one of this study's tables, list those whose scores the store no longer has."""
        lost = []
        for run in runs:
            if run.failed or run.trial.series not in self.series:
                continue
            answer = self.standing(run.trial).answer
            if answer is None or answer.score != run.score:
                lost.append(run)
        return lost

    def stand_in_files(self, trial: Trial) -> list[Path]:
        """List the names that the run's stand-in may have. A new one gets the first."""
        folders = self.series[trial.series].known_folders
        return [self.out / "failed" / f"{folder.name}-{trial.index}.json" for folder in folders]

    def stand_in(self, trial: Trial) -> StandIn | None:
        return next(filter(None, (read_if_sound(path, StandIn) for path in self.stand_in_files(trial))), None)

    def sync(self, *, store: bool = True) -> None:
        """Tell the controller every stored score that it asks for, and note the failures that stand in its way."""
        told = True
        while told:
            told, self.failures, self.winning_failures, self._failed = False, {}, {}, {}
            for trial in self.controller.ask():
                score = None if self.stand_in(trial) else self._real_score(trial)
                told |= self._tell(trial, score)
            for trial in [] if told else self._due_for_stand_ins():
                told |= self._tell(trial, self._failed_score(trial, store))
        if self.controller.finished:
            self.failures = {}
        if store and self.controller.looks and not self._look_is_noted:
            for env in self.parts:
                reanalysis.note_first_look(self.on_env(env))
            self._look_is_noted = True

    def _tell(self, trial: Trial, score: float | None) -> bool:
        if score is not None:
            self.scores[trial] = score
            self.controller.tell(trial, score)
        return score is not None

    def _real_score(self, trial: Trial) -> float | None:
        """Return the run's own score, if it has one, and note a failure that `failed_score` cannot cover."""
        standing = self.standing(trial)
        state = standing.state
        if state.status in (Status.DONE, *AGENT_FAILURES) and (edited := self._edited(state.source)):
            state = State(Status.BLOCKED, f"{edited} changed while the study was running", state.attempt)
        outcome = standing.record.outcome if standing.record else None
        if outcome and outcome.env_differences and self.settings.of_agent(*trial.series).makes_its_own_env:
            state = State(Status.BLOCKED, about_another_env(trial.agent, outcome.env_differences), state.attempt)
        if state.status is Status.DONE and standing.answer is not None:
            self.answered[trial] = standing
            return standing.answer.score
        if state.status in AGENT_FAILURES and self.settings.failed_score_on(trial.env) is not None:
            self._failed[trial] = state
        elif state.status in FAILURES:
            self.failures[trial] = state
        return None

    def _due_for_stand_ins(self) -> list[Trial]:
        """List the failed runs on each env whose other runs are in. So the order of arrival decides nothing."""
        asked = self.controller.ask()
        failed = [trial for trial in asked if trial in self._failed or self.stand_in(trial)]
        unfinished = {trial.env for trial in asked if trial not in failed}
        return [trial for trial in failed if trial.env not in unfinished]

    def _failed_score(self, trial: Trial, store: bool) -> float | None:
        """Return what a failed run counts as. If that would beat every real run, note it as a failure instead."""
        real = [score for other, score in self.scores.items() if other.env == trial.env and other in self.answered]
        stored, state, maximize = self.stand_in(trial), self.state(trial), self.design.controller.maximize
        if stored is not None and stored.is_acceptable(real, maximize):
            return stored.score
        failure = stored or state
        new = new_stand_in(self.settings, trial.env, failure.status, failure.source, maximize)
        if new is None or not new.is_acceptable(real, maximize):
            self.failures[trial] = state if state.status in AGENT_FAILURES else State(failure.status, "it failed")
            if new is not None and abs(new.score) < LARGEST_SCORE:
                self.winning_failures[trial] = new.score
            return None
        if store:
            path = self.stand_in_files(trial)[0]
            path.parent.mkdir(exist_ok=True)
            if stored is not None:
                path.unlink(missing_ok=True)
            create(path, new)
        return new.score

    def _edited(self, source: Source | None) -> str | None:
        """Name a file that was not the same for this run as for the others. That would mix two agents in one."""
        if source is None or self.settings.keep_runs:
            return None
        for file in source.loaded or ():
            accepted = self.settings.kept.get(kept_key(file.name, file.hash), file.hash)
            if self._code.setdefault(file.name, replace(file, hash=accepted)).hash != accepted:
                return file.name
        return None
