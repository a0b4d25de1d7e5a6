"""The toy agent of scripts/soak.py."""

import json
import random
import time

from rlcompare import Run

SAVE_SECONDS = 0.2


def walk(run: Run, drift: float) -> float:
    """A random walk that keeps its own checkpoint. Any step lost or repeated changes its end."""
    file = run.checkpoint_folder / "walk.json"
    step, place = json.loads(file.read_text()) if file.exists() else (0, 0.0)
    while step < run.steps and not run.stop_requested:
        time.sleep(SAVE_SECONDS / 10)
        step, place = step + 1, place + random.Random(f"{run.seed} {step}").gauss(drift, 1)
        run.report(step, place)
        if step % 10 == 0 or run.stop_requested:
            file.with_suffix(".new").write_text(json.dumps([step, place]))
            file.with_suffix(".new").replace(file)
            run.checkpoint_saved(step)
    return place
