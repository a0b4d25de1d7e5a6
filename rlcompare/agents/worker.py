"""A worker's process: it trains one run and stores it, or evaluates the kept policies of a stored one."""

import os
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from msgspec.structs import replace

from rlcompare.agents import blame
from rlcompare.agents.checkpoint_folder import CheckpointFolder
from rlcompare.agents.cutting import Cut
from rlcompare.agents.live import Loggers
from rlcompare.agents.measuring import Measurer
from rlcompare.agents.named_files import noting, of_env
from rlcompare.agents.outcome import Facts, Scored, is_usable, record_evaluation, record_training, stored_run
from rlcompare.agents.pausing import Dropped, Paused, StopRequest, end_by_sigterm
from rlcompare.agents.registry import trainer_of
from rlcompare.agents.run import Run
from rlcompare.agents.sources import Loaded, library_versions, package_of
from rlcompare.agents.trainer import Session
from rlcompare.analysis.scoring import NotKept, Query, Unscorable, episode_values
from rlcompare.evaluation.faults import EnvFault
from rlcompare.spec.encoding import decode
from rlcompare.spec.job import Job
from rlcompare.spec.measurements import Checkpoint, Episodes, Measurement, Outcome, measurement_name
from rlcompare.spec.records import Ending, Status
from rlcompare.store.files import write
from rlcompare.store.runs import write_reported
from rlcompare.store.tasks import Attempt

library_versions()  # This fills the cache once, in the fork server.


def _session(job: Job, run: Run, loaded: Loaded, facts: Facts) -> Session:
    request = StopRequest(Attempt(job.folder))
    run._clock, run._checkpoints = facts.clock, CheckpointFolder(job, loaded, facts, request)
    return Session(job, run, facts, Measurer(job.recipe.env, job.evaluation_seed), request, loaded, Cut(job))


def _store_reported_curves(session: Session, outcome: Outcome) -> None:
    """Store the curves that a user's own agent reported. A failure to write is fatal only if a score needs them."""
    try:
        if outcome.curves:
            write_reported(session.attempt, [session.run._curves[each] for each in outcome.curves])
    except OSError as error:
        if not all(score.uses_own_number(outcome.own_rule) for score in session.job.plan.question.scores):
            raise
        session.facts.note_loss("the learning curve", error)


def _answer(query: Query) -> float | None:
    with suppress(Unscorable):  # The study says why, and another question may have an answer.
        return query.answer().score
    return None


def _score(session: Session, queries: Sequence[Query]) -> float | None:
    """Take the measurements that the scores need, and return the first score, or else one that is not finite.

    Returns None if the run is worth storing without a score.
    """
    checkpoints = queries[0].outcome.checkpoints
    try:
        if checkpoints:  # The final policy goes first, since restoring an earlier one overwrites it.
            for episodes in (episodes for query in queries for episodes in query.final_episodes()):
                session.measurer.measure(checkpoints[-1], episodes)
        scores = list(map(_answer, queries))
        return next((score for score in scores if score is not None and not is_usable(score)), scores[0])
    except EnvFault:
        if session.job.plan.keeps_policies and all(checkpoint.policy for checkpoint in checkpoints):
            return None  # The study tries an evaluation, and halts if that meets the fault too.
        raise
    except NotKept as error:
        stored_run(session.job).discard_snapshots()
        advice = "If the env allows several open copies, evaluation.n_envs=2 measures each policy during the training"
        raise blame.no_score(f"{error}. {advice}") from None


def _write_rows(facts: Facts, path: Path, header: str, rows: Sequence[tuple[float, float]]) -> None:
    """Write a file for people to read. No score is computed from it."""
    with facts.storing(path.name):
        if rows:
            write(path, "".join([f"{header}\n", *(f"{x:.0f},{y!r}\n" for x, y in rows)]), durable=False)


def _show(session: Session, query: Query) -> None:
    """Complete the learning curve, and write it and the score's episodes as CSV."""
    run, metric = session.run, query.question.score.metric
    with suppress(Unscorable, EnvFault, NotKept):
        points, logged = query.points(skipped=(EnvFault, NotKept)), {*run._curve, *run._named_curves.get(metric, ())}
        _write_rows(session.facts, session.attempt.curve_file, "step,score", points)
        if not query.outcome.checkpoints:
            return
        for step, value in points:
            if (step, value) not in logged:
                run.report(int(step), value)
        measurements = [session.measurer.measure(*request) for request in query.score_requests()]
        values = [value for each in measurements for value in episode_values(each, metric)]
        _write_rows(session.facts, session.attempt.folder / "returns.csv", f"episode,{metric}", list(enumerate(values)))


def _train_unless_dropped(session: Session) -> Outcome:
    """Train the run. If a search drops it, raise `Dropped`, whatever the agent raises or returns afterwards."""
    agent, cut = session.job.recipe.settings, session.cut
    if session.job.in_search and not agent.is_built_in:
        session.run._on_report = cut.on_report
    try:
        return trainer_of(agent).train(session)
    except Paused:
        if cut.is_making_way:
            raise Dropped from None
        raise
    finally:
        cut.end()


def _train(session: Session) -> Scored:
    job, measurer, trainer = session.job, session.measurer, trainer_of(session.job.recipe.settings)
    with closing(measurer.evaluator):
        outcome = _train_unless_dropped(session)
        _store_reported_curves(session, outcome)
        curves = [session.run._curves[each] for each in outcome.curves or ()]
        queries = [Query(each, outcome, measurer.measure, curves.__getitem__) for each in job.plan.question.each()]
        score = _score(session, queries)
        _show(session, queries[0])
        if score is not None:
            trainer.after_scoring(session, outcome)
    session.facts.warn(measurer.evaluator.doubt)
    with suppress(OSError):
        print(f"{job.recipe.agent}, seed {job.seed}: score {score}")
    checkpoints = outcome.checkpoints
    if not job.plan.keeps_policies:
        checkpoints = [replace(checkpoint, policy="", hash="") for checkpoint in checkpoints]
    return Scored(replace(outcome, checkpoints=checkpoints, measurements=measurer.taken), score)


def _evaluate(session: Session) -> Ending:
    """Take and store the measurements that the job's question lacks: those of the score, and then of the curve."""
    job, measurer, run = session.job, session.measurer, stored_run(session.job)
    record = run.record()
    if record is None or record.outcome is None:
        return Ending(Status.KILLED, f"{run.record_file} could not be read")
    outcome, session.facts.engine = record.outcome, record.engine
    trainer_of(job.recipe.settings).prepare_to_restore(session)

    def measure(checkpoint: Checkpoint, episodes: Episodes) -> Measurement:
        name = measurement_name(checkpoint, episodes)
        if stored := outcome.measurements.get(name) or run.later_measurement(record, name):
            return stored
        try:
            taken = measurer.measure(checkpoint, episodes)
        except NotKept:
            run.mark_unusable(checkpoint)
            raise
        run.add_measurement(record, name, taken)
        print(f"Measured {episodes.count} episodes of the policy at step {checkpoint.step}.")
        return run.later_measurement(record, name) or taken  # Another study's evaluation may have been first.

    queries = [Query(each, outcome, measure) for each in job.plan.question.each()]
    with closing(measurer.evaluator):
        try:
            for query in queries:
                _answer(query)
        except NotKept as error:  # The study now finds the policy unusable, and trains the run again.
            return Ending(Status.DAMAGED, str(error))
        with suppress(NotKept, Unscorable):
            queries[0].points(skipped=(EnvFault, NotKept))
    return Ending(Status.EVALUATED, "")


def main(message: str) -> None:
    os.environ["PYTHONUNBUFFERED"] = "1"
    job = decode(message, Job, "The job")
    recipe, attempt, trainer = job.recipe, Attempt(job.folder), trainer_of(job.recipe.settings)
    folder = trainer.folder(attempt)
    folder.mkdir(exist_ok=True)
    run = Run(job.seed, recipe.env, recipe.steps or 0, folder, attempt.progress_file)
    loaded = Loaded(job.search, package_of(recipe.settings))
    if job.only_evaluates:
        return record_evaluation(job, loaded, lambda facts: _evaluate(_session(job, run, loaded, facts)))
    loggers, process = Loggers(job), os.getpid()
    first_metric = job.plan.question.score.metric
    run._listener = lambda metric, step, value: loggers.log(f"curve/{metric or first_metric}", step, value)

    def train(facts: Facts) -> Scored:
        with noting(loaded, lambda: of_env(recipe.env) | trainer.named_files(recipe.settings, run)):
            scored = _train(_session(job, run, loaded, facts))
        if scored.score is not None:
            loggers.log("score", facts.steps or run.steps, scored.score)
        facts.warn(loggers.trouble)
        return scored

    score = None
    try:
        try:
            score = record_training(job, loaded, train)
        finally:  # This comes after the run is stored, since a logger may take long to finish.
            if os.getpid() == process:
                loggers.close(has_succeeded=score is not None and is_usable(score))
    except Paused:
        end_by_sigterm()
