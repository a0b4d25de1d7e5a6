"""`analyze` on a small table, and how it grows with its input."""

import timeit
from pathlib import Path

import numpy as np
import pandas as pd

from rlcompare import read_scores
from scripts.benchmarks.measure import Cost, bare_start, python, rlcompare
from scripts.simulation import row


def _curves(name: str, runs: int, steps: int) -> None:
    scores = np.random.default_rng(0).normal(size=(runs, steps))
    lines = (f"{'ab'[run % 2]},{run},{step},{scores[run, step]:.5f}\n" for run, step in np.ndindex(scores.shape))
    Path(name).write_text("agent,run,step,score\n" + "".join(lines))


def _folders(name: str, runs: int) -> None:
    rng = np.random.default_rng(0)
    for run in range(runs):
        (folder := Path(name, "ab"[run % 2], str(run))).mkdir(parents=True)
        np.savez(folder / "evaluations.npz", timesteps=np.arange(100), results=rng.normal(size=(100, 20)))


def _analyze(path: str, repeats: int = 1) -> Cost:
    return rlcompare("analyze", path, "report=false", repeats=repeats)


def analyze() -> None:
    _curves("small.csv", 60, 1)
    ours, bare = _analyze("small.csv", 7).seconds, bare_start()
    row("`analyze` on 60 scores", f"{ours:.2f} s", f"{bare:.2f} s to import NumPy and pandas", f"{ours / bare:.1f}×")


def curve_points() -> None:
    """Read a million points of curves, against pandas doing the same in the same process."""
    _curves("points.csv", 1000, 1000)
    ways = (
        lambda: read_scores("points.csv"),
        lambda: pd.read_csv("points.csv").groupby(["agent", "run"]).score.last(),
    )
    ours, theirs = (min(timeit.repeat(way, number=1, repeat=5)) for way in ways)
    against = f"{theirs:.2f} s for `read_csv` and a group-by"
    row("`read_scores` on 1,000,000 points of curves", f"{ours:.2f} s", against, f"{ours / theirs:.1f}×")


def _both(cost: Cost) -> str:
    return f"{cost.seconds:.1f} s, {cost.megabytes:.0f} MB"


def _ratios(cost: Cost, other: Cost) -> str:
    return f"{cost.seconds / other.seconds:.2g}×, {cost.megabytes / other.megabytes:.2g}×"


def scaling() -> None:
    for size in (1, 10):
        _folders(f"run folders {size}", 100 * size)
        _curves(f"rows of curves {size}", 100 * size, 1000)
        _curves(f"rows of runs {size}", 100_000 * size, 1)
    for kind, count in (("run folders", 1000), ("rows of curves", 10**6), ("rows of runs", 10**6)):
        small, large = (_analyze(f"{kind} {size}") for size in (1, 10))
        row(f"`analyze` on {count:,} {kind}", _both(large), f"{_both(small)} on a tenth", _ratios(large, small))
    other = python("import pandas; pandas.read_csv('rows of runs 10')")
    row("The same", _both(large), f"{_both(other)} in pandas' `read_csv`", _ratios(large, other))
