"""A study on disk, with its controller replayed over the stored runs."""

import dataclasses
from collections.abc import Iterable, Iterator
from pathlib import Path

from rlcompare.analysis.stand_ins import FailedScores, StandIn
from rlcompare.analysis.standing import Standing
from rlcompare.analysis.study_grids import FIRST_RUNS, needs_a_grid, with_grids
from rlcompare.analysis.workload import Workload
from rlcompare.controllers.base import Controller
from rlcompare.controllers.extended import Extended
from rlcompare.controllers.registry import importing_from
from rlcompare.controllers.result import Trial
from rlcompare.errors import InputError
from rlcompare.evidence.runs import ScoredRun
from rlcompare.spec.design import Design
from rlcompare.spec.encoding import digest, read_if_sound
from rlcompare.spec.job import Job
from rlcompare.spec.measurements import Plan
from rlcompare.spec.records import AGENT_FAILURES, FAILURES, Status
from rlcompare.spec.settings import Settings
from rlcompare.store import reanalysis
from rlcompare.store.files import create
from rlcompare.store.series import Series
from rlcompare.store.studies import read_design, read_settings
from rlcompare.store.tasks import State


def scores_hash(controller: Controller) -> str:
    """Hash the scores that a controller has used."""
    result = controller.result(intervals=False)
    return digest({name: own.scores for name, own in (result.by_score or {"": result}).items()})


class StoredStudy(Workload):
    """Replays a study from the store. Verdicts are never stored: resuming, `status` and a SLURM task all call `sync`.

    Attributes:
        questions: What is asked of the runs on each env. Once its first runs are in, that may include a grid.
        scores: The values that the controller was told, with one for each of the study's scores. A block of
            episodes has one for each score and episode.
        answered: Where each of those is from, but for the failed runs that count as `failed_score`.
        winning_failures: The failed runs whose `failed_score` would beat every real run on their env, with the
            score's name and that value.
    """

    def __init__(self, design: Design, settings: Settings, out: Path) -> None:
        super().__init__(design, settings, out, design.key())
        with importing_from(settings.import_paths):
            self.controller: Controller = design.new_controller()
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
        self.winning_failures: dict[Trial, tuple[str, float]] = {}
        self._failed: dict[Trial, State] = {}  # The failed runs that wait for their stand-ins.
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

    def locate(self, trial: Trial) -> tuple[Series, int]:
        return self.series[trial.series], trial.index

    def plan(self, trial: Trial) -> Plan:
        return Plan(self.questions[trial.env], self.settings.save_models)

    def counts_failures(self, env: str) -> bool:
        return not self.failed_scores(env).lacking

    def usual_width(self) -> int:
        """Count the runs of one interim. Any more would be trained before anyone knows that they are needed."""
        return len(self.design.new_controller().ask())

    def claim(self, trial: Trial, slurm_job: str | None = None) -> Job | None:
        return None if self.stand_in(trial) else super().claim(trial, slurm_job)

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
        """List the runs in one of this study's tables whose scores the store no longer has."""
        lost = []
        for run in runs:
            if run.failed or run.trial.series not in self.series:
                continue
            trial, place = self.trial_of(run)
            answer = self.standing(trial).answer
            if answer is None or (answer.score if place is None else answer.episodes[place]) != run.score:
                lost.append(run)
        return lost

    def trial_of(self, run: ScoredRun) -> tuple[Trial, int | None]:
        """Find the trial behind a row of its tables. If the row is an episode, also return its place in that block."""
        if not self.design.is_an_evaluation:
            return run.trial, None
        block, place = divmod(run.index, self.parts[run.env].episodes or 1)
        return Trial(run.agent, block, run.env), place

    def describe(self, trial: Trial) -> str:
        if not self.design.is_an_evaluation:
            return super().describe(trial)
        size = self.parts[trial.env].episodes or 1
        return f"the block of episodes {trial.index * size} to {trial.index * size + size - 1} of {trial.label}"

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
            if not told:
                for trial in self._due_for_stand_ins():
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
        standing, state = self.standing(trial), self._state_to_go_by(trial)
        if state.status is Status.DONE and standing.answers and trial.env not in self._awaiting_a_grid:
            self.answered[trial] = standing
            if self.design.is_an_evaluation:
                return tuple(value for answer in standing.answers for value in answer.episodes)
            return tuple(answer.score for answer in standing.answers)
        if state.status in AGENT_FAILURES and self.counts_failures(trial.env):
            self._failed[trial] = state
        elif state.status in FAILURES:
            self.failures[trial] = state
        return None

    def _due_for_stand_ins(self) -> list[Trial]:
        """List the failed runs on each env whose other requested runs have all finished.

        Waiting for those keeps the order in which runs finish from affecting anything.
        """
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
