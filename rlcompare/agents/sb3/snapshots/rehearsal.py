"""Whether a short run of an agent, under the installed libraries, really goes on exactly from a snapshot."""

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
    """Acts at the first rest from `step` on."""

    def __init__(self, model: Any, step: int, act: Callable[[], object]) -> None:
        self._model, self._step, self._act, self._is_done = model, step, act, False

    def is_due(self) -> bool:
        return not self._is_done and self._model.num_timesteps >= self._step

    def rest(self) -> None:
        self._is_done = True
        self._act()


def mismatch(make: Callable[[int], Any], learn: Callable[[Any, int, Rest], None], rollout: int) -> str:
    """Empty if it does. `make` takes a seed; after `rollout` steps of each env, its model has been updated."""
    with tempfile.TemporaryDirectory(prefix="rlcompare-") as folder:
        snapshots, first = Snapshots(Path(folder), ""), make(0)
        step = rollout * first.n_envs

        def save() -> None:
            snapshots.save(first.num_timesteps, state.capture(first), getattr(first, "replay_buffer", None))

        def load() -> None:
            state.restore(second, snapshots.load(getattr(second, "replay_buffer", None)))

        try:
            learn(first, step + 1, _Once(first, step, save))
            second = make(1)  # From another seed, so that whatever the snapshot lacks will show.
            learn(second, step + 1, _Once(second, 0, load))
        except Exception as error:
            return f"a trial of a snapshot ended in {error!r:.100}"
    expected, found = (learned(model) | {"the observation": model._last_obs} for model in (first, second))
    unlike = (name for name, value in expected.items() if not np.array_equal(value, found.get(name, ())))
    return next((f"a trial of a snapshot did not repeat {name}" for name in unlike), "")
