"""Train one run of a built-in agent, from its seed or from a snapshot, and keep its checkpoints."""

import math
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from msgspec import Struct

from rlcompare.agents.blame import Blamed
from rlcompare.agents.clock import Spent
from rlcompare.agents.outcome import Facts, storable, stored_run
from rlcompare.agents.sb3.building import build, build_callbacks
from rlcompare.agents.sb3.engine import coverage
from rlcompare.agents.sb3.engine.learning import greedy_actor
from rlcompare.agents.sb3.kept_policies import KeptPolicies, read_if_intact
from rlcompare.agents.sb3.learning import choose_engine, learn
from rlcompare.agents.sb3.monitoring import Diverged, Monitoring
from rlcompare.agents.sb3.snapshots import coverage as snapshot_coverage
from rlcompare.agents.sb3.snapshots.keeper import Keeper, identity_of
from rlcompare.agents.sb3.snapshots.storage import note
from rlcompare.agents.trainer import Session
from rlcompare.analysis.scoring import Query
from rlcompare.errors import InputError
from rlcompare.evaluation.policies import ModelPolicy
from rlcompare.evaluation.randomness import own_randomness
from rlcompare.spec.encoding import encode, read_if_sound
from rlcompare.spec.measurements import UNNAMED, Outcome
from rlcompare.spec.records import Ending, Engine, Source, Status
from rlcompare.store.edits import Edits
from rlcompare.store.files import write

FILES_FOR_THE_USER = ("model.zip", "vecnormalize.pkl", "training_episodes.csv")


class Trained(Struct, frozen=True):
    """The content of snapshots/trained.json, which records that the training is over.

    If the attempt is killed after this is written, only the evaluation has to be repeated.
    """

    identity: str
    attempt: str
    outcome: Outcome
    steps: int | None
    updates: int | None
    engine: Engine
    warning: str
    spent: tuple[float, float]
    source: Source


def _trained_file(session: Session) -> Path:
    return stored_run(session.job).snapshots / "trained.json"


def _kept_policies(session: Session, model: Any) -> KeptPolicies:
    """Set up the checkpoints of a model. It acts through the engine's code if the engine trained it."""
    is_fast = session.facts.engine is not None and session.facts.engine.is_fast
    return KeptPolicies(session, model, ModelPolicy(model, greedy_actor=greedy_actor if is_fast else None))


def prepare_to_restore(session: Session) -> None:
    """Build the run's model again, for its checkpoints to be loaded into. The engine must be in the session's facts."""
    model = session.facts.model = build(session.run, session.job.recipe.settings.arguments)
    model.env.close()
    _kept_policies(session, model)


def _engine_for(session: Session, model: Any) -> Engine:
    """Take the engine that the study's check chose, or choose one here if that check ran on another machine."""
    settings, planned = session.job.recipe.settings.arguments, session.job.engine
    if reason := coverage.reason_for_stock(model, settings):
        return Engine(False, reason)
    if planned is not None and planned.reason != coverage.ON_A_GPU:
        return planned
    with own_randomness(0, gradients=True):
        return choose_engine(model, settings)


def _built(session: Session) -> Any:
    """Build the run's model. In a search, rejected hyperparameters count as a failed run, not as the user's mistake."""
    try:
        return build(session.run, session.job.recipe.settings.arguments)
    except InputError as error:
        if session.job.in_search is None:
            raise
        raise Blamed(Ending(Status.ERROR, str(error))) from None


def train(session: Session) -> Outcome:
    if outcome := _trained_by_an_earlier_attempt(session):
        return outcome
    job, facts, settings = session.job, session.facts, session.job.recipe.settings.arguments
    model = facts.model = _built(session)
    engine = facts.engine = _engine_for(session, model)
    if engine.is_mismatch:
        facts.warning = f"stock SB3 was used, since {engine.reason}"
    kept = _kept_policies(session, model)
    monitoring, keeper = Monitoring(model, session, kept), None
    if job.snapshot_min and not snapshot_coverage.reason_to_restart(model, settings):
        facts.outlives_sigterm = True
        keeper = Keeper(job, engine, monitoring, facts.clock, session.stop_request)
    try:
        learn(model, session.run.steps, engine, monitoring, build_callbacks(settings), keeper)
    except Diverged:
        note(f"The policy was no longer finite at step {model.num_timesteps}.")
        return Outcome({UNNAMED: storable(math.nan)})
    finally:
        facts.steps, facts.updates = int(model.num_timesteps), int(model._n_updates)
    monitoring.finish()
    with facts.storing("training_episodes.csv"):
        _save_episodes(model, job.folder)
    if job.plan.keeps_policies:
        save_model(model, job.folder, facts)
    if not kept.measures_during_training:
        model.env.close()
    outcome = Outcome(checkpoints=kept.checkpoints, measurements=session.measurer.taken)
    with suppress(OSError):
        _note_as_trained(session, outcome, engine)
    return outcome


def _note_as_trained(session: Session, outcome: Outcome, engine: Engine) -> None:
    facts, path = session.facts, _trained_file(session)
    if not outcome.checkpoints[-1].policy:
        return
    trained = Trained(
        identity=identity_of(session.job),
        attempt=session.attempt.folder.name,
        outcome=outcome,
        steps=facts.steps,
        updates=facts.updates,
        engine=engine,
        warning=facts.warning,
        spent=facts.clock.total(),
        source=Source([], "", loaded=session.loaded.files()),
    )
    path.parent.mkdir(exist_ok=True)
    write(path, encode(trained), durable=False)
    session.attempt.note_saved(facts.steps or 0)


def _trained_by_an_earlier_attempt(session: Session) -> Outcome | None:
    """Return the outcome of an earlier attempt that finished the training, and take over its files and facts.

    Return None if there is no such attempt, or if its code or its policy files have changed.
    """
    job, facts = session.job, session.facts
    trained = read_if_sound(_trained_file(session), Trained)
    if trained is None or trained.identity != identity_of(job) or Edits(job.search).since(trained.source, job.source):
        return None
    for checkpoint in trained.outcome.checkpoints:
        if checkpoint.policy and read_if_intact(job.run_folder, checkpoint) is None:
            note(f"The run is trained again, since {job.run_folder / checkpoint.policy} is damaged or missing.")
            return None
    note(f"The training was finished by {trained.attempt}, so only the evaluation is left.")
    facts.steps, facts.updates, facts.engine = trained.steps, trained.updates, trained.engine
    facts.warning, facts.clock.earlier = trained.warning, Spent(*trained.spent)
    session.loaded.include(trained.source)
    session.measurer.taken |= trained.outcome.measurements
    for name in FILES_FOR_THE_USER:
        with facts.storing(name), suppress(FileNotFoundError):
            shutil.copyfile(job.run_folder / trained.attempt / name, job.folder / name)
    prepare_to_restore(session)
    return trained.outcome


def save_best_model(session: Session, outcome: Outcome) -> None:
    """Under score=best, make model.zip the checkpoint that was scored."""
    plan, measurer = session.job.plan, session.measurer
    if plan.keeps_policies and plan.question.score.rule == "best" and outcome.checkpoints:
        ((best, _),) = Query(plan.question.each()[0], outcome, measurer.measure).score_requests()
        if best is not outcome.checkpoints[-1]:
            measurer.policy_of(best)
            save_model(session.facts.model, session.job.folder, session.facts)


def _save_episodes(model: Any, folder: Path) -> None:
    episodes = zip(*(model.env.env_method(f"get_episode_{what}") for what in ("rewards", "lengths")), strict=True)
    rows = (f"{env},{r},{n}\n" for env, columns in enumerate(episodes) for r, n in zip(*columns, strict=True))
    write(folder / "training_episodes.csv", "env,return,length\n" + "".join(rows))


def save_model(model: Any, folder: Path, facts: Facts) -> None:
    try:
        model.save(folder / "model.zip")
        if (normalizer := model.get_vec_normalize_env()) is not None:
            normalizer.save(folder / "vecnormalize.pkl")
    except Exception as error:  # The score matters more than the model.
        (folder / "model.zip").unlink(missing_ok=True)
        facts.note_loss("the model", error)
