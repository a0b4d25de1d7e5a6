"""A search on disk, with a tuner for each agent replayed over the stored runs."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from rlcompare.analysis.standing import Standing
from rlcompare.analysis.workload import Workload
from rlcompare.controllers.result import Trial
from rlcompare.controllers.space import Space
from rlcompare.controllers.tuner import Early, Tuner
from rlcompare.errors import InputError
from rlcompare.spec.encoding import digest
from rlcompare.spec.job import Job
from rlcompare.spec.measurements import Plan
from rlcompare.spec.records import AGENT_FAILURES, FAILURES, Status
from rlcompare.spec.search import FRESH_RUNS, SearchDesign, SearchRun, present_values, with_settings
from rlcompare.spec.settings import Settings, Slurm
from rlcompare.store.searches import Proposals, read_search
from rlcompare.store.series import Series
from rlcompare.store.studies import read_settings
from rlcompare.store.tasks import Attempt, State

MOST_SEEDS = 100  # A trial's index is this times the number of its settings, plus the number of its seed.
FIRST_TRIALS = 5  # If this many fail before any succeeds, their settings are unlikely to be the cause.


@dataclass(frozen=True)
class Lane:
    """The search for one agent, on one env or on all that share their settings."""

    agent: str
    envs: tuple[str, ...]
    tuner: Tuner

    def trials(self, number: int, index: int) -> list[Trial]:
        """List the runs of some settings with one seed, on each env."""
        return [Trial(self.agent, number * MOST_SEEDS + index, env) for env in self.envs]

    def fresh_trials(self) -> list[Trial]:
        """List the runs of the winner on a study's own seeds. They have negative indices."""
        return [Trial(self.agent, -1 - index, env) for index in range(FRESH_RUNS) for env in self.envs]

    def hopeless_runs(self) -> list[tuple[int, int]]:
        """List the failed runs if the first several settings have all failed, or if none is left to win."""
        tuner = self.tuner
        failed = sorted(run for run, scores in tuner.finals.items() if scores is None)
        if tuner.finished and tuner.winner is None:
            return failed
        lost_at_the_cut = {n for n, early in tuner.early.items() if early.scores and tuner.was_dropped(n)}
        first = list(itertools.islice((n for n in itertools.count() if n not in lost_at_the_cut), FIRST_TRIALS))
        return failed if all((number, 0) in failed for number in first) else []


class SearchSchedule:
    """The runs that the searches want. If `width` is given, at most that many are asked for at once."""

    def __init__(self, agents: tuple[str, ...], width: int | None) -> None:
        self.agents, self._width = agents, width
        self.wanted: list[Trial] = []
        self.finished = False

    def ask(self) -> list[Trial]:
        return self.wanted[: self._width]

    def upcoming(self, interims: int | None = None) -> list[Trial]:
        return [] if self._width is None or interims == 0 else self.wanted[self._width :]


class StoredSearch(Workload):
    """Replays the searches of a study's agents from the store. `out` is the folder of the search itself.

    Attributes:
        scores: The runs that have ended. A run that failed has NaN.
        is_hopeless: Whether `failures` holds failures of an agent's own, since it has nothing else to show.
    """

    def __init__(self, search: SearchDesign, settings: Settings, out: Path, *, may_propose: bool = True) -> None:
        super().__init__(search.study, settings, out, search.key())
        self.search, self._proposals = search, Proposals(out, may_propose=may_propose)
        # Each submission to SLURM has a throttle of its own, so the schedule must keep to the user's.
        width = settings.executor.workers if isinstance(settings.executor, Slurm) else None
        self.controller: SearchSchedule = SearchSchedule(tuple(search.request.spaces), width)
        self.lanes = [
            self._new_lane(agent, envs) for envs in search.groups_of_envs() for agent in search.request.spaces
        ]
        self._lanes = {(env, lane.agent): lane for lane in self.lanes for env in lane.envs}
        self._plans = {env: Plan(search.question(env), keeps_policies=False) for env in self.parts}
        self._series: dict[tuple[str, str, int], Series] = {}
        self.scores: dict[Trial, tuple[float, ...]] = {}
        self.is_hopeless = False
        self._tidied: set[Trial] = set()

    def _new_lane(self, agent: str, envs: tuple[str, ...]) -> Lane:
        request, space = self.search.request, self.search.request.spaces[agent]
        # Where envs share a search, a setting in which they differ stays as each has it.
        first, *others = (present_values(self.parts[env].agents[agent], space) for env in envs)
        present = {key: value for key, value in first.items() if all(each.get(key) == value for each in others)}
        seed = self.design.recipe(envs[0], agent).run_seed(0, "proposals")
        return Lane(
            agent, envs, Tuner(Space(space, present), request.budget, request.cut, seed, present, self._proposals)
        )

    @staticmethod
    def open(out: Path, *, may_propose: bool = True) -> "StoredSearch":
        """Replay a stored search, and write nothing."""
        design, settings = read_search(out), read_settings(out)
        if design is None or settings is None:
            raise InputError(f"{out} holds no search: it has no search.json and settings.json.")
        search = StoredSearch(design, settings, out.resolve(), may_propose=may_propose)
        search.sync(store=False)
        return search

    @property
    def users_folder(self) -> Path:
        return self.out.parent

    @property
    def outcomes(self) -> int:
        return len(self.scores) + sum(len(lane.tuner.passed) for lane in self.lanes)

    def lane_of(self, trial: Trial) -> Lane:
        return self._lanes[trial.series]

    def locate(self, trial: Trial) -> tuple[Series, int]:
        number, index = divmod(trial.index, MOST_SEEDS) if trial.index >= 0 else (-1, -1 - trial.index)
        key = trial.env, trial.agent, number
        if key not in self._series:
            tuner, recipe = self.lane_of(trial).tuner, self.design.recipe(*trial.series)
            position = tuner.winner if number < 0 else number
            if position is None or position >= len(tuner.settings):
                raise InputError(f"The search in {self.out} no longer has the settings of {self.describe(trial)}.")
            question = self.plan(trial).question
            recipe = replace(recipe, settings=with_settings(recipe.settings, tuner.settings[position]))
            if number >= 0:
                recipe = replace(recipe, search=digest([question.key(), self.search.request.cut]))
            self._series[key] = Series(self.settings.root, recipe, question)
        return self._series[key], index

    def plan(self, trial: Trial) -> Plan:
        if trial.index >= 0:
            return self._plans[trial.env]
        part = self.parts[trial.env]  # A comparison can reuse these runs, so they keep all that it would.
        return Plan(replace(self._plans[trial.env].question, evaluation=part.evaluation), self.settings.save_models)

    def describe(self, trial: Trial) -> str:
        if trial.index < 0:
            return f"fresh run {-1 - trial.index} of {trial.label}"
        number, index = divmod(trial.index, MOST_SEEDS)
        return f"{f'run {index} of ' if index else ''}trial {number} of {trial.label}"

    def counts_failures(self, env: str) -> bool:
        return not self.is_hopeless

    def usual_width(self) -> int:
        return max(1, len(self.controller.wanted))

    def known_trials(self) -> Iterator[Trial]:
        """Yield the runs that the search has used or wants."""
        for lane in self.lanes:
            tuner = lane.tuner
            for number, index in sorted({*((number, 0) for number in tuner.early), *tuner.finals, *tuner.unfinished()}):
                yield from lane.trials(number, index)
            if self.search.request.is_alone and tuner.winner is not None:
                yield from lane.fresh_trials()

    def stored_trials(self) -> Iterator[Trial]:
        return (trial for trial in self.known_trials() if self.standing(trial).run.folder.is_dir())

    def claim(self, trial: Trial, slurm_job: str | None = None) -> Job | None:
        if self.standing(trial).run.early_score() is not None:  # It may have been dropped since the last look.
            self.sync()
        return super().claim(trial, slurm_job) if trial in self.controller.wanted else None

    def _job(self, trial: Trial, standing: Standing, attempt: Attempt, plan: Plan) -> Job:
        """Make the job for a run of the search.

        The study's check chose an engine for the present settings only, so each run chooses its own.
        """
        job, (number, index) = super()._job(trial, standing, attempt, plan), divmod(trial.index, MOST_SEEDS)
        if trial.index < 0:
            return replace(job, engine=None)
        # A run notes its early score even if this search cuts nothing, since one with a larger space may reuse it.
        cut, steps = self.search.request.cut, self.parts[trial.env].steps or 0
        cut_step = None if cut is None or index else math.ceil(round(cut * steps, 6))
        return replace(job, engine=None, in_search=SearchRun(self.out, number, cut_step))

    def sync(self, *, store: bool = True) -> None:
        self.failures, self.is_hopeless, wanted = {}, False, []
        for lane in self.lanes:
            while self._tell(lane):
                pass
            wanted.append(self._wanted(lane))
            for run in lane.hopeless_runs():
                self.failures |= {trial: state for trial in lane.trials(*run) if (state := self._failure(trial))}
                self.is_hopeless = True
        in_turns = [trial for turn in itertools.zip_longest(*wanted) for trials in turn if trials for trial in trials]
        self.controller.wanted = sorted(in_turns, key=lambda trial: self.state(trial).status is not Status.RUNNING)
        self.controller.finished = not in_turns and all(lane.tuner.winner is not None for lane in self.lanes)
        self.controller.finished &= not self.failures
        if store:
            self._proposals.store()
            self._tidy()

    def _failure(self, trial: Trial) -> State | None:
        """Say how a run has failed by the agent's own fault, if it has."""
        standing = self.standing(trial)
        early = standing.run.early_score()
        if early is not None and early.value is None:
            return State(Status.NAN, "its score at the cut is not finite", standing.state.attempt)
        return standing.state if standing.state.status in AGENT_FAILURES else None

    def _wanted(self, lane: Lane) -> list[list[Trial]]:
        """List the runs to train, by settings and seed. One that has stopped at the cut waits for its decision."""
        tuner, groups = lane.tuner, []
        for number, index in tuner.unfinished():
            trials = [trial for trial in lane.trials(number, index) if trial not in self.scores]
            if tuner.cut is not None and number >= len(tuner.passed):
                trials = [trial for trial in trials if not self._rests_at_the_cut(trial)]
            groups.append(trials)
        if self.search.request.is_alone and tuner.winner is not None:
            groups += [[trial] for trial in lane.fresh_trials() if self._score(trial) is None]
        return groups

    def _rests_at_the_cut(self, trial: Trial) -> bool:
        standing = self.standing(trial)
        return standing.state.status is Status.WAITING and standing.run.early_score() is not None

    def _score(self, trial: Trial) -> float | None:
        """Return a run's score, NaN if the agent failed, or None. A failure of any other kind is noted."""
        if trial not in self.scores:
            state, answer = self._state_to_go_by(trial), self.standing(trial).answer
            if state.status is Status.DONE and answer is not None:
                self.scores[trial] = (answer.score,)
            elif state.status in AGENT_FAILURES:
                self.scores[trial] = (math.nan,)
            elif state.status in FAILURES:
                self.failures[trial] = state
        return self.scores[trial][0] if trial in self.scores else None

    def _tell(self, lane: Lane) -> bool:
        """Tell a tuner the first outcome that it lacks and the store has. Returns whether there was one."""
        tuner, sign = lane.tuner, 1 if self.search.maximize else -1
        for number, index in tuner.unfinished():
            trials = lane.trials(number, index)
            if tuner.lacks_an_early_score(number):
                if early := self._early(trials, tuner.cut or 1.0):
                    tuner.tell_early(number, early)
                    return True
            elif not tuner.awaits_the_cut(number):  # What a run did after the cut counts only if it passed.
                scores = [score for score in map(self._score, trials) if score is not None]
                if len(scores) == len(trials):
                    has_failed = any(map(math.isnan, scores))
                    tuner.tell_final(number, index, None if has_failed else tuple(sign * score for score in scores))
                    return True
        return False

    def _early(self, trials: list[Trial], cut: float) -> Early | None:
        """Combine what the runs of some settings had at the cut, once each has reached it or has ended."""
        values, shares = [], []
        for trial in trials:
            run = self.standing(trial).run  # Its state is read first, since a run notes its early score before it ends.
            if (early := run.early_score()) is None:
                if (score := self._score(trial)) is None:
                    continue
                early = run.early_score()
            if early is not None:
                values.append(math.nan if early.value is None else early.value)
                shares.append(early.step / (self.parts[trial.env].steps or 1))
            else:
                values.append(math.nan)
                shares.append(cut if score is not None and math.isnan(score) else 1.0)
        if len(values) < len(trials):
            return None
        if max(shares) == 1:  # A run has ended with no curve, so these settings cannot be cut.
            return Early(None, 1.0)
        sign = 1 if self.search.maximize_at_the_cut else -1
        scores = None if any(map(math.isnan, values)) else tuple(sign * value for value in values)
        return Early(scores, sum(shares) / len(shares))

    def _tidy(self) -> None:
        """Delete the snapshots of dropped runs, which can be as large as a replay buffer."""
        for lane in self.lanes:
            for number in filter(lane.tuner.was_dropped, range(len(lane.tuner.passed))):
                for trial in set(lane.trials(number, 0)) - self._tidied:
                    if self.state(trial).status is not Status.RUNNING:
                        self.standing(trial).run.discard_snapshots()
                        self._tidied.add(trial)
