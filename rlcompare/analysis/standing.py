"""Where one run stands for a study's question: answered, in need of evaluation, or in need of training."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

from msgspec import structs

from rlcompare.analysis.scoring import Answer, NotKept, Query, ScoredCurve, Unscorable
from rlcompare.controllers.base import LARGEST_SCORE
from rlcompare.evidence.runs import Points
from rlcompare.spec.curve import Curve
from rlcompare.spec.encoding import Damaged
from rlcompare.spec.measurements import Checkpoint, Episodes, Measurement, Plan, Question, measurement_name
from rlcompare.spec.records import RunRecord, Status
from rlcompare.store.earlier_formats import EarlierRun, NotStored
from rlcompare.store.runs import StoredRun, read_reported
from rlcompare.store.series import Series
from rlcompare.store.tasks import State, Task


class Unmeasured(Exception):
    """The question needs a measurement that has not been taken, of a policy that is kept."""


@dataclass(frozen=True)
class Standing:
    """The training that gives a run its score, or will give it, and the work that is left.

    Attributes:
        task: The training itself or, if it is stored and lacks only measurements, its evaluation.
        state: The state of that task. It has a record only once no more work can change the answer.
        record: The training's record, once it has one.
        answers: The run's value of each score, once it has them all.
        why_again: Why the run is trained although another training of it is stored.
    """

    run: StoredRun
    task: Task
    state: State
    record: RunRecord | None = None
    answers: tuple[Answer, ...] = ()
    why_again: str = ""

    @property
    def answer(self) -> Answer | None:
        """The answer for the first score."""
        return self.answers[0] if self.answers else None

    @property
    def only_evaluates(self) -> bool:
        return self.task is not self.run


def stored_query(run: StoredRun, record: RunRecord, question: Question) -> Query:
    """Make a query that only reads what is stored. A missing measurement raises `Unmeasured` or `NotKept`."""
    outcome = record.outcome
    if outcome is None:
        raise NotKept(f"{run.record_file} holds no measurements")

    def measure(checkpoint: Checkpoint, episodes: Episodes) -> Measurement:
        name = measurement_name(checkpoint, episodes)
        if found := outcome.measurements.get(name) or run.later_measurement(record, name):
            return found
        if outcome.curves is not None:
            raise NotKept("it needs other episodes, and rlcompare cannot keep the policy of your own agent")
        if not checkpoint.policy:
            was_asked_to = record.plan is not None and record.plan.keeps_policies
            cause = "its policies could not be stored" if was_asked_to else "it was trained with save_models=false"
            raise NotKept(f"it needs other episodes, and {cause}")
        if reason := run.why_not_kept(checkpoint):
            raise NotKept(reason)
        raise Unmeasured

    return Query(question, outcome, measure, lambda number: read_reported(run.attempt_of(record), number))


def _answer(run: StoredRun, record: RunRecord, question: Question) -> Answer:
    try:
        if record.outcome is None and isinstance(run, EarlierRun):
            return Answer(run.score(record, question))
        return stored_query(run, record, question).answer()
    except (NotStored, Damaged) as error:
        raise NotKept(str(error).rstrip(".")) from None


def scored_curve(standing: Standing, question: Question) -> ScoredCurve | None:
    """Read the curve that a score is computed from, of a run that has answered the question."""
    run, record = standing.run, standing.record
    if record is not None and record.outcome is not None:
        return stored_query(run, record, question).scored_curve()
    points = run.points(record) if record is not None and isinstance(run, EarlierRun) else []
    is_a_reported_curve = isinstance(run, EarlierRun) and "_target_" in run.series.recipe.settings.config
    return ScoredCurve(Curve.of_points(points)) if is_a_reported_curve and len(points) > 1 else None


def stored_points(run: StoredRun, record: RunRecord, question: Question) -> Points:
    """Read the learning curve that the question asks for or, if that was never measured, the one that the run has."""
    if record.outcome is None or record.plan is None:
        return run.points(record) if isinstance(run, EarlierRun) else []
    trained_for = record.plan.question.each()[0]
    with_this_metric = structs.replace(trained_for.score, metric=question.score.metric, env=question.score.env)
    lacking = (Unmeasured, NotKept, Unscorable)
    with suppress(*lacking):
        return stored_query(run, record, question).points()
    with suppress(*lacking):
        return stored_query(run, record, structs.replace(trained_for, score=with_this_metric)).points(skipped=lacking)
    return []


def _answered(run: StoredRun, state: State, answers: tuple[Answer, ...]) -> Standing:
    """Make the standing of a run that has all its scores. If any of them is not finite, the whole run has failed."""
    if unusable := [answer.score for answer in answers if not abs(answer.score) < LARGEST_SCORE]:
        status = Status.NAN if math.isnan(unusable[0]) else Status.INFINITE
        state = replace(state, status=status, detail=f"its score is {unusable[0]:g}")
    return Standing(run, run, state, state.record, answers)


def _will_answer(plan: Plan, question: Question) -> bool:
    has_every_step = set(question.curve_steps()) <= set(plan.question.curve_steps())
    needs_only_the_end = all(score.rule == "final" for score in question.scores)
    is_the_same = structs.replace(plan.question, grids=question.grids) == question
    return is_the_same or (plan.keeps_policies and (has_every_step or needs_only_the_end))


def binding_plan(run: StoredRun) -> Plan | None:
    """Return the plan of an unfinished training that has saved its progress. Every later attempt must follow it."""
    return run.latest_plan() if run.snapshots.is_dir() else None


def _can_go_on_with(run: StoredRun, question: Question) -> bool:
    if isinstance(run, EarlierRun) and not run.series.is_for_this_study:
        return False
    plan = binding_plan(run)
    return plan is None or _will_answer(plan, question)


def standing_of(series: Series, index: int, question: Question, retries: int) -> Standing:
    """Choose among a run's trainings. The choice never changes once one of them has answered the question.

    The order of preference is: a stored answer, a stored training that only needs evaluation, an unfinished training,
    and a new one.
    """
    trainings, why_again = list(series.trainings(index)), ""
    unmeasured: list[tuple[StoredRun, RunRecord]] = []
    unfinished: list[tuple[StoredRun, State]] = []
    for run in trainings:
        state = run.state(retries)
        if state.record is None:
            if _can_go_on_with(run, question):
                unfinished.append((run, state))
            continue
        try:
            return _answered(run, state, tuple(_answer(run, state.record, each) for each in question.each()))
        except Unscorable as error:
            return Standing(run, run, replace(state, status=Status.BLOCKED, detail=str(error)), state.record)
        except Unmeasured:
            unmeasured.append((run, state.record))
        except NotKept as error:
            why_again = str(error)
    if unmeasured:
        run, record = unmeasured[0]
        task = run.evaluation(question)
        return Standing(run, task, task.state(retries), record)
    if unfinished:
        run, state = max(reversed(unfinished), key=lambda each: each[0].saved_step())
    else:
        run, state = series.new_training(index, trainings), State(Status.WAITING)
    return Standing(run, run, state, why_again=why_again)
