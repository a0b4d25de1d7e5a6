"""A study on disk, with its controller replayed over the stored runs."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from rlcompare.controllers.registry import importing_from
from rlcompare.controllers.result import Trial
from rlcompare.errors import InputError
from rlcompare.evidence.design import Agent, Recipe, StudyDesign, read_design
from rlcompare.evidence.encoding import read_if_sound
from rlcompare.evidence.runs import AGENT_FAILURES, FAILURES, Engine, RunRecord, ScoredRun, Source, SourceFile, Status
from rlcompare.study import reanalysis
from rlcompare.study.edits import kept_key
from rlcompare.study.files import create
from rlcompare.study.places import series_folder
from rlcompare.study.settings import Live, Local, Settings
from rlcompare.study.store import Attempt, State, StoredRun


class StandIn(Struct, frozen=True):
    """The `failed_score` that a study gave a run. It stays while `source` does, even if another study retries it."""

    score: float
    status: Status
    source: Source | None = None


class Job(Struct, frozen=True):
    """All that a worker needs. `expected` are the files that must still be as the study's other runs found them."""

    recipe: Recipe
    study: str
    seed: int
    evaluation_seed: int
    folder: Path
    source: Source | None
    expected: list[SourceFile]
    search: list[str]
    save_models: bool
    live: Live = Live()
    label: str = ""  # The study's name for people.
    engine: Engine | None = None  # None where the run must verify the engine on its own machine.
    snapshot_min: float | None = None  # None for a run that has no snapshots.


class Study:
    """Verdicts are never state. Resuming, `status` and a SLURM task are all `Study(...).sync()`."""

    def __init__(self, design: StudyDesign, settings: Settings, out: Path) -> None:
        self.design, self.settings, self.out = design, settings, out
        self.key, self.parts = design.key(), design.parts
        with importing_from(settings.import_paths):
            self.controller = design.method().new_controller()
        self.series = {
            (env, agent): series_folder(settings.root, part.recipe(agent))
            for env, part in self.parts.items()
            for agent in part.agents
        }
        self.scores: dict[Trial, float] = {}
        self.records: dict[Trial, RunRecord] = {}  # Of the scores that are no stand-ins.
        self.failures: dict[Trial, State] = {}
        self._runs: dict[Trial, StoredRun] = {}
        sources = filter(None, (settings.source(*series) for series in self.series))
        self._code = {file.name: file for source in sources for file in source.loaded or ()}
        self._look_is_noted = False

    @staticmethod
    def open(out: Path) -> "Study":
        """Replay a stored study, and write nothing."""
        design, settings = read_design(out), Settings.load(out)
        if design is None or settings is None:
            inside = sorted(str(path.parent) for path in out.glob("*/design.json"))
            hint = f" These folders in it do: {', '.join(inside[:10])}" if inside else ""
            raise InputError(f"{out} holds no study: it has no design.json and settings.json.{hint}")
        study = Study(design, settings, out.resolve())
        if missing := [folder for folder in study.series.values() if not folder.is_dir()]:
            raise InputError(f"The runs of {out} are not at {missing[0]}. Move a study together with its root.")
        study.sync(store=False)
        return study

    @property
    def cancelled(self) -> bool:
        return (self.out / "cancelled").exists()

    def cancel(self) -> None:
        """Tell the study's driver and tasks to stop, wherever they run. Starting it again takes that back."""
        (self.out / "cancelled").touch()

    def run(self, trial: Trial) -> StoredRun:
        if trial not in self._runs:
            folder = self.series[trial.series] / str(trial.index)
            self._runs[trial] = StoredRun(folder, self.parts[trial.env].run_seed(trial))
        return self._runs[trial]

    def state(self, trial: Trial) -> State:
        return self.run(trial).state(self.settings.executor.retries)

    def claim(self, trial: Trial, job: str | None = None) -> Attempt | None:
        state = self.state(trial)
        if state.status is not Status.WAITING or self.stand_in(trial) is not None:
            return None
        return self.run(trial).claim(state, self.key, job)

    def stored_trials(self, env: str | None = None) -> Iterator[Trial]:
        """Every run of these agents that was ever started, by any study; on one env, or on all."""
        for (place, agent), folder in self.series.items():
            names = os.listdir(folder) if env in (None, place) and folder.is_dir() else []
            yield from (Trial(agent, index, place) for index in sorted(int(name) for name in names if name.isdigit()))

    def on_env(self, env: str) -> reanalysis.OnEnv:
        series = {agent: self.series[env, agent] for agent in self.parts[env].agents}
        return reanalysis.OnEnv(self.key, env, self.out.name, series, self.design.controller.baseline)

    def lost(self, runs: Iterable[ScoredRun]) -> list[ScoredRun]:
        """Those of the runs in some table of this study whose scores the store no longer has."""
        lost = []
        for run in runs:
            trial = run.trial
            if run.failed or trial.series not in self.series or self.scores.get(trial) == run.score:
                continue
            record = self.run(trial).record()
            if record is None or record.score != run.score:
                lost.append(run)
        return lost

    def stand_in_file(self, trial: Trial) -> Path:
        return self.out / "failed" / f"{self.series[trial.series].name}-{trial.index}.json"

    def stand_in(self, trial: Trial) -> StandIn | None:
        return read_if_sound(self.stand_in_file(trial), StandIn)

    def sync(self, *, store: bool = True) -> None:
        """Tell the controller every stored score that it asks for, and note the failures that stand in its way."""
        told = True
        while told:
            told, self.failures = False, {}
            for trial in self.controller.ask():
                score = self._score(trial, store)
                if score is not None:
                    self.scores[trial] = score
                    self.controller.tell(trial, score)
                    told = True
        if self.controller.finished:
            self.failures = {}
        if store and self.controller.looks and not self._look_is_noted:
            for env in self.parts:
                reanalysis.note_first_look(self.on_env(env))
            self._look_is_noted = True

    def _score(self, trial: Trial, store: bool) -> float | None:
        if stand_in := self.stand_in(trial):
            return stand_in.score
        state = self.state(trial)
        if state.status in (Status.DONE, *AGENT_FAILURES) and (edited := self._edited(state.source)):
            state = State(Status.BLOCKED, f"{edited} changed while the study was running", state.attempt)
        if state.record is not None and state.record.score is not None:
            self.records[trial] = state.record
            return state.record.score
        if state.status in AGENT_FAILURES and self.settings.failed_score is not None:
            if store:
                self.stand_in_file(trial).parent.mkdir(exist_ok=True)
                create(self.stand_in_file(trial), StandIn(self.settings.failed_score, state.status, state.source))
            return self.settings.failed_score
        if state.status in FAILURES:
            self.failures[trial] = state
        return None

    def _edited(self, source: Source | None) -> str | None:
        """A file that was not the same for this run as for the others: that would mix two agents under one name."""
        if source is None or self.settings.keep_runs:
            return None
        for file in source.loaded or ():
            accepted = self.settings.kept.get(kept_key(file.name, file.hash), file.hash)
            if self._code.setdefault(file.name, replace(file, hash=accepted)).hash != accepted:
                return file.name
        return None

    def job(self, trial: Trial, attempt: Attempt) -> Job:
        settings, part = self.settings, self.parts[trial.env]
        recipe = part.recipe(trial.agent).without_logging()
        is_checked_here = isinstance(settings.executor, Local)
        has_snapshots = settings.restarts.get(trial.env, {}).get(trial.agent) == ""
        return Job(
            recipe=replace(recipe, settings=Agent(recipe.settings.config | settings.logging.get(trial.agent, {}))),
            study=self.key,
            seed=self.run(trial).seed,
            evaluation_seed=part.run_seed(trial, "evaluation"),
            folder=attempt.folder,
            source=settings.source(*trial.series),
            expected=[] if settings.keep_runs else list(self._code.values()),
            search=settings.search,
            save_models=settings.save_models,
            live=settings.live,
            label=self.out.name,
            engine=settings.engines.get(trial.env, {}).get(trial.agent) if is_checked_here else None,
            snapshot_min=settings.executor.snapshot_min if has_snapshots else None,
        )
