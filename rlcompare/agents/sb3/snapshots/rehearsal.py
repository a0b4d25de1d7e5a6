"""Check on a short run that an agent really resumes exactly from a snapshot, under the installed libraries."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rlcompare.agents.sb3.engine.learning import Rest
from rlcompare.agents.sb3.engine.verification import learned
from rlcompare.agents.sb3.snapshots import state
from rlcompare.agents.sb3.snapshots.storage import Snapshots


class _Once:
    """Calls `act` once, at the first pause between rollouts from `step` on."""

    def __init__(self, model: Any, step: int, act: Callable[[], object]) -> None:
        self._model, self._step, self._act, self._is_done = model, step, act, False

    def is_due(self) -> bool:
        return not self._is_done and self._model.num_timesteps >= self._step

    def rest(self) -> None:
        self._is_done = True
        self._act()


def mismatch(make: Callable[[int], Any], learn: Callable[[Any, int, Rest], None], rollout: int) -> str:
    """Return how a resumed run differs from an uninterrupted one, or "" if they are identical.

    `make` builds a model from a seed. That model must have been updated after `rollout` steps of each env.
    """
    with tempfile.TemporaryDirectory(prefix="rlcompare-") as folder:
        snapshots, first = Snapshots(Path(folder), ""), make(0)
        step = rollout * first.n_envs

        def save() -> None:
            snapshots.save(first.num_timesteps, state.capture(first), getattr(first, "replay_buffer", None))

        def load() -> None:
            state.restore(second, snapshots.load(getattr(second, "replay_buffer", None)))

        try:
            learn(first, step + 1, _Once(first, step, save))
            second = make(1)  # Another seed exposes any state that the snapshot lacks.
            learn(second, step + 1, _Once(second, 0, load))
        except Exception as error:
            return f"a trial of a snapshot ended in {error!r:.100}"
    expected, found = (learned(model) | {"the observation": model._last_obs} for model in (first, second))
    unlike = (name for name, value in expected.items() if not np.array_equal(value, found.get(name, ())))
    return next((f"a trial of a snapshot did not repeat {name}" for name in unlike), "")
