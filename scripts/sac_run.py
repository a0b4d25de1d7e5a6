"""Train `sac` once on Hopper, and print its curve as CSV. Usage: python -m scripts.sac_run [STEPS] > curve.csv"""

import contextlib
import statistics
import sys
import tempfile
import time
from pathlib import Path

import torch

from rlcompare.agents.outcome import Facts
from rlcompare.agents.run import Run
from rlcompare.agents.sb3 import training as sb3
from rlcompare.evaluation.evaluator import Evaluator
from rlcompare.spec.design import Env, Evaluation
from scripts.presets import settings_of

HOPPER = Env("Hopper-v5", {}, [])
EVERY = 10_000  # Steps between points, as in RL Zoo.
EPISODES = 5


def main(steps: int = 300_000) -> None:
    torch.set_num_threads(1)
    table, facts = sys.stdout, Facts()
    evaluator = Evaluator(HOPPER, 1, EPISODES, Evaluation(True, "final", steps // EVERY, EPISODES))
    print("step,score", file=table)
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(sys.stderr):
        run = Run(0, HOPPER, steps, Path(folder))
        run._listener = lambda step, score: print(f"{step},{score:.1f}", file=table, flush=True)
        model = sb3.train(run, settings_of("sac"), evaluator, False, facts)
        run.report(steps, statistics.mean(evaluator.final(model)))
        print(f"{facts.engine}; {time.process_time() / 60:.0f} CPU-minutes")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
