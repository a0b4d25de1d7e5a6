"""SAC with a full replay buffer, with snapshots or without. Arguments: the env, and `with` or `without`."""

import json
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import stable_baselines3

from rlcompare.agents.sb3.snapshots import state
from rlcompare.agents.sb3.snapshots.storage import Snapshots

FULL = 1_000_000
STEPS_BETWEEN = 600 * 160  # Ten minutes at the pace that the matrix products would allow, which no run reaches.


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def main() -> None:
    """The buffer is filled with noise, which is as costly to write as experience, and takes no hours to collect."""
    env_id, side = sys.argv[1:]
    model = stable_baselines3.SAC("MlpPolicy", env_id, buffer_size=FULL, device="cpu", seed=0).learn(110)
    buffer, rng = model.replay_buffer, np.random.default_rng(0)
    for column in (value for value in vars(buffer).values() if isinstance(value, np.ndarray)):
        column[:] = rng.random(column.shape[1:])
    if side == "without":
        return
    snapshots = Snapshots(folder := Path("snapshots"), "")
    first = _seconds(lambda: snapshots.save(FULL, state.capture(model), buffer))
    later = [
        _seconds(lambda: snapshots.save(snapshots.latest.step + STEPS_BETWEEN, state.capture(model), buffer))
        for _ in range(3)
    ]
    megabytes = sum(path.stat().st_size for path in folder.iterdir()) / 2**20
    loading = _seconds(lambda: Snapshots(folder, "").load(buffer))
    shutil.rmtree(folder)
    print(json.dumps([max(later), first, megabytes, loading]))
