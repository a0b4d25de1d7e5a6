"""A study on disk, with its controller replayed over the stored runs."""

import dataclasses
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from msgspec.structs import replace

from rlcompare.analysis.scoring import about_another_env
from rlcompare.analysis.stand_ins import FailedScores, StandIn
from rlcompare.analysis.standing import Standing, binding_plan, standing_of
from rlcompare.analysis.study_grids import FIRST_RUNS, needs_a_grid, with_grids
from rlcompare.controllers.base import Controller
from rlcompare.controllers.extended import Extended
from rlcompare.controllers.registry import importing_from
from rlcompare.controllers.result import Trial
from rlcompare.errors import InputError
from rlcompare.evidence.runs import ScoredRun
from rlcompare.spec.design import Agent, Design
from rlcompare.spec.encoding import digest, read_if_sound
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


def scores_hash(controller: Controller) -> str:
    """Hash the scores that a controller has used."""
    result = controller.result(intervals=False)
    return digest({name: own.scores for name, own in (result.by_score or {"": result}).items()})


class StoredStudy:
    """Replays a study from the store. Verdicts are never stored: resuming, `status` and a SLURM task all call `sync`.

    Attributes:
        questions: What is asked of the runs on each env. Once its first runs are in, that may include a grid.
        scores: The values that the controller was told, with one for each of the study's scores.
        answered: Where each of those is from, but for the failed runs that count as `failed_score`.
        failures: The runs that the controller needs, and that have failed.
        winning_failures: Those whose `failed_score` would beat every real run on their env, with the score's name and
            that value.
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
        self.questions = {env: part.question for env, part in self.parts.items()}
        first_runs = [trial for trial in self.controller.ask() if trial.index < FIRST_RUNS]
        self._awaiting_a_grid = {
            env: [trial for trial in first_runs if trial.env == env]
            for env, part in self.parts.items()
            if needs_a_grid(part)
        }
        self._earlier_scores = design.extends.scores if design.extends else ""
        self.scores: dict[Trial, tuple[float, ...]] = {}
        self.answered: dict[Trial, Standing] = {}
        self.failures: dict[Trial, State] = {}
        self.winning_failures: dict[Trial, tuple[str, float]] = {}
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
        question = self.questions[trial.env]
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
        question = self.questions[trial.env]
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
        plan = Plan(self.questions[trial.env], self.settings.save_models)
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
        choice = self.design.controller
        settled = choice.settled_agents(self.design.method().envs)
        return reanalysis.OnEnv(self.key, env, self.out.name, series, choice.baseline, settled)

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
            self._choose_grids()
            for trial in self.controller.ask():
                scores = None if self.stand_in(trial) else self._real_scores(trial)
                told |= self._tell(trial, scores)
            for trial in [] if told else self._due_for_stand_ins():
                told |= self._tell(trial, self._failed_scores(trial, store))
        if self.controller.finished:
            self.failures = {}
        self._check_the_earlier_scores()
        if store and self.controller.looks and not self._look_is_noted:
            for env in self.parts:
                reanalysis.note_first_look(self.on_env(env))
            self._look_is_noted = True

    def _choose_grids(self) -> None:
        """Fix the steps at which an env's curves are read, once its first runs are in. Its scores wait for that."""
        for env, trials in list(self._awaiting_a_grid.items()):
            standings = {trial: self.standing(trial) for trial in trials if not self.stand_in(trial)}
            if any(each.state.status not in (Status.DONE, *AGENT_FAILURES) for each in standings.values()):
                continue
            done = {trial: each for trial, each in standings.items() if each.state.status is Status.DONE}
            by_agent = {a: [each for trial, each in done.items() if trial.agent == a] for a in self.design.agents}
            try:
                self.questions[env] = with_grids(self.questions[env], by_agent)
            except InputError as error:
                trial, standing = next(iter(done.items()))
                self.failures[trial] = dataclasses.replace(standing.state, status=Status.BLOCKED, detail=str(error))
                continue
            del self._awaiting_a_grid[env]
            if self.questions[env].grids:
                self._settled = {trial: each for trial, each in self._settled.items() if trial.env != env}

    def _check_the_earlier_scores(self) -> None:
        """Refuse an extension in which the earlier study's runs no longer have the scores that it tested."""
        earlier = self.controller.earlier if isinstance(self.controller, Extended) else None
        if earlier is not None and earlier.finished and self._earlier_scores:
            if scores_hash(earlier) != self._earlier_scores:
                raise InputError(
                    "The earlier study's runs have other scores in this extension, so its verdicts would not stand. "
                    "Give failed_score the value that it had there, and let a new agent log its curve at the steps "
                    "of the earlier ones."
                )
            self._earlier_scores = ""

    def _tell(self, trial: Trial, scores: tuple[float, ...] | None) -> bool:
        if scores is not None:
            self.scores[trial] = scores
            self.controller.tell_all(trial, scores)
        return scores is not None

    def _real_scores(self, trial: Trial) -> tuple[float, ...] | None:
        """Return the run's own scores, if it has them, and note a failure that `failed_score` cannot cover."""
        standing = self.standing(trial)
        state = standing.state
        if state.status in (Status.DONE, *AGENT_FAILURES) and (edited := self._edited(state.source)):
            state = State(Status.BLOCKED, f"{edited} changed while the study was running", state.attempt)
        outcome = standing.record.outcome if standing.record else None
        if outcome and outcome.env_differences and self.settings.of_agent(*trial.series).makes_its_own_env:
            state = State(Status.BLOCKED, about_another_env(trial.agent, outcome.env_differences), state.attempt)
        if state.status is Status.DONE and standing.answers and trial.env not in self._awaiting_a_grid:
            self.answered[trial] = standing
            return tuple(answer.score for answer in standing.answers)
        if state.status in AGENT_FAILURES and not self.failed_scores(trial.env).lacking:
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

    def failed_scores(self, env: str) -> FailedScores:
        return FailedScores(self.design, self.settings, env)

    def _failed_scores(self, trial: Trial, store: bool) -> tuple[float, ...] | None:
        """Return what a failed run counts as. If that would beat every real run, note it as a failure instead."""
        real = [scores for other, scores in self.scores.items() if other.env == trial.env and other in self.answered]
        stored, state, given = self.stand_in(trial), self.state(trial), self.failed_scores(trial.env)
        if stored is not None and given.accepts(stored, real):
            return stored.scores
        failure = stored or state
        new = given.stand_in(failure.status, failure.source)
        if new is None or not given.accepts(new, real):
            self.failures[trial] = state if state.status in AGENT_FAILURES else State(failure.status, "it failed")
            if new is not None and (winning := given.winning(new, real)):
                self.winning_failures[trial] = next(iter(winning.items()))
            return None
        if store:
            path = self.stand_in_files(trial)[0]
            path.parent.mkdir(exist_ok=True)
            if stored is not None:
                path.unlink(missing_ok=True)
            create(path, new)
        return new.scores

    def _edited(self, source: Source | None) -> str | None:
        """Name a file that was not the same for this run as for the others. That would mix two agents in one."""
        if source is None or self.settings.keep_runs:
            return None
        for file in source.loaded or ():
            accepted = self.settings.kept.get(kept_key(file.name, file.hash), file.hash)
            if self._code.setdefault(file.name, replace(file, hash=accepted)).hash != accepted:
                return file.name
        return None
