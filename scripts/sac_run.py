"""Train `sac` once on Hopper, and print its curve as CSV. Usage: python -m scripts.sac_run [STEPS] > curve.csv"""

import contextlib
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import torch

from rlcompare.agents.sb3 import training
from rlcompare.analysis.scoring import Query
from rlcompare.spec.env import Env
from scripts.one_run import session_for
from scripts.presets import settings_of

HOPPER = Env("Hopper-v5", {}, [])
EVERY = 10_000  # Steps between points, as in RL Zoo.
EPISODES = 5


def main(steps: int = 300_000) -> None:
    torch.set_num_threads(1)
    table = sys.stdout
    print("step,score", file=table)
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(sys.stderr):
        curve: dict[str, Any] = {"points": steps // EVERY, "episodes": EPISODES, "curve_episodes": EPISODES}
        session = session_for(Path(folder), HOPPER, settings_of("sac"), steps, **curve)
        session.run._listener = lambda _, step, score: print(f"{step},{score:.1f}", file=table, flush=True)
        query = Query(session.job.plan.question, training.train(session), session.measurer.measure)
        session.run.report(steps, query.answer().score)
        print(f"{session.facts.engine}; {time.process_time() / 60:.0f} CPU-minutes")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
