"""Decide when a run takes a snapshot, and resume a run from one."""

import shutil
import time
from collections.abc import Collection
from typing import Any, Protocol

from rlcompare.agents import blame
from rlcompare.agents.clock import Clock, Spent
from rlcompare.agents.outcome import stored_run
from rlcompare.agents.pausing import Paused, StopRequest
from rlcompare.agents.sb3.snapshots import state
from rlcompare.agents.sb3.snapshots.storage import Snapshots, note
from rlcompare.agents.sources import library_versions
from rlcompare.spec.encoding import digest
from rlcompare.spec.job import Job
from rlcompare.spec.records import Ending, Engine, Status
from rlcompare.store import earlier_formats
from rlcompare.store.tasks import Attempt


class Onlooker(Protocol):
    """The holder of the state that a snapshot needs besides the model: the checkpoints and their measurements."""

    model: Any

    def state(self) -> Any: ...

    def restore(self, state: Any) -> None: ...


def _circumstances(job: Job, ignored: Collection[str]) -> list[Any]:
    files = {file.name: file.hash for file in (job.source and job.source.loaded) or ()}
    versions = {name: version for name, version in library_versions().items() if name not in ("python", *ignored)}
    return [job.seed, job.evaluation_seed, files, versions]


def identity_of(job: Job, ignored: Collection[str] = ()) -> str:
    """Hash all that determines a run and what is measured during it. Work saved under another hash is not used.

    The versions of the `ignored` libraries are left out.
    """
    return digest([job.recipe.key(), job.plan.question.key(), *_circumstances(job, ignored)])


def _identities(job: Job, engine: Engine) -> list[str]:
    """List the identities of the snapshots that this run can resume from. New snapshots get the first one.

    No agent with snapshots uses JAX, so installing it must not cost one. Older snapshots do include its version.
    """
    identities, earlier_recipe = [], earlier_formats.snapshot_recipe(job.run_folder)
    for ignored in (("sbx-rl", "jax"), ()):
        identities.append(digest([identity_of(job, ignored), engine.is_fast]))
        if earlier_recipe:
            identities.append(digest([earlier_recipe, *_circumstances(job, ignored), engine.is_fast]))
    return identities


class Keeper:
    """Resumes a run from its snapshot, and saves new snapshots at intervals and when the run is asked to stop.

    The training loop calls `rest` before its first rollout, and before any later one at which `is_due` is true.
    """

    def __init__(self, job: Job, engine: Engine, onlooker: Onlooker, clock: Clock, request: StopRequest) -> None:
        self._attempt, self._onlooker, self._clock, self._request = Attempt(job.folder), onlooker, clock, request
        self._snapshots = Snapshots(stored_run(job).snapshots, *_identities(job, engine))
        self._buffer = getattr(onlooker.model, "replay_buffer", None)
        self._interval, self._has_begun = 60 * (job.snapshot_min or 0), False
        self._next = time.monotonic() + self._interval
        request.listen()

    def is_due(self) -> bool:
        return not self._has_begun or time.monotonic() >= self._next or self._request.is_made()

    def rest(self) -> None:
        stops = self._request.is_made()
        if not self._has_begun:
            self._has_begun = True
            self._resume()
        elif self._onlooker.model.num_timesteps > self._snapshots.latest.step:
            self._save()
        if stops:
            raise Paused

    def _save(self) -> None:
        self._next, model = time.monotonic() + self._interval, self._onlooker.model
        everything = state.capture(model), self._onlooker.state(), tuple(self._clock.so_far())
        try:
            self._snapshots.save(model.num_timesteps, everything, self._buffer)
            self._attempt.note_saved(model.num_timesteps)
        except OSError as error:  # A full disk must not end hours of training.
            note(f"The snapshot at step {model.num_timesteps} could not be written: {error}")

    def _resume(self) -> None:
        try:
            if (everything := self._snapshots.load(self._buffer)) is None:
                return
            of_model, of_onlooker, spent = everything
            self._clock.earlier = Spent(*spent)
            state.restore(self._onlooker.model, of_model)
            self._onlooker.restore(of_onlooker)
        except Exception as error:  # The model may be half restored, so this attempt cannot go on.
            if not isinstance(error, MemoryError | OSError):
                shutil.rmtree(self._snapshots.folder, ignore_errors=True)
            raise blame.Blamed(Ending(Status.KILLED, f"its snapshot could not be restored: {error!r:.200}")) from error
        note(f"Going on from the snapshot at step {self._snapshots.latest.step}.")
