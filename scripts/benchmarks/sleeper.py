"""An agent that costs time but no CPU."""

import random
import time

from rlcompare import Run


def train(run: Run, seconds: float, mean: float) -> float:
    with open("starts.log", "a") as log:
        print(time.time(), file=log)
    time.sleep(seconds)
    return random.Random(run.seed).gauss(mean, 1)
