"""Simulate AdaStop's family-wise error and its cost. Prints the tables of docs/validation.md.

Usage: python -m scripts.error_rates [errors] [paper] [savings] [limits] [--studies N]
"""

import numpy as np

from rlcompare import AdaStop
from scripts.simulation import (
    DATA,
    SHAPES,
    Arm,
    header,
    mixture,
    normal,
    pool,
    pool_arms,
    print_tables,
    rate,
    resampled,
    row,
    tally,
)


def errors(studies: int) -> None:
    shapes = dict(SHAPES)
    if DATA.exists():
        sac = np.array(pool("sac-td3")["sac"])
        shapes["real"] = resampled((sac / sac.std()).tolist())
    header("Family-wise error of `adastop`", "Scores", "Agents", "All equal", "Some equal")
    for seed, (name, arm) in enumerate(shapes.items()):
        # Two agents cannot be partly equal: there the only error is the wrong direction of a small difference.
        for shifts in ([0, 0.1], [0, 0, 3, 3], [0] * 8 + [0.1, 4]):
            cases = [arm] * len(shifts), [arm.shifted(shift) for shift in shifts]
            row(name, len(shifts), *(rate(tally(AdaStop, arms, studies, seed).errors, studies) for arms in cases))


def paper(studies: int) -> None:
    header("Family-wise error of `adastop_paper`, identical normal agents", "Agents", "Error")
    for agents in (2, 3, 4, 10):
        row(agents, rate(tally(AdaStop.paper, [normal()] * agents, studies, agents).errors, studies))


def savings(studies: int) -> None:
    groups: dict[str, list[list[Arm]]] = {
        "Three normal cases": [
            [normal(mean) for mean in means] for means in ([0, 0.3, 1, 2.5], [0, 0, 1.5, 1.5], [0, 0, 0, 1.2])
        ]
    }
    if DATA.exists():
        groups["Three MuJoCo pools"] = [pool_arms(name) for name in ("hopper", "walker", "halfcheetah")]
        groups["SAC against TD3"] = [pool_arms("sac-td3")]
        groups["SAC against itself"] = [pool_arms("sac-td3")[:1] * 2]
    header("Share of true differences found (runs per agent)", "Case", "`adastop_paper`", "`adastop`", "Ratio of runs")
    for name, cases in groups.items():
        cells, runs = [], []
        for make in (AdaStop.paper, AdaStop):
            tallies = [tally(make, arms, studies) for arms in cases]
            found = np.mean([t.found for t in tallies])
            runs.append(np.mean([t.runs for t in tallies]))
            cells.append(f"{'none to find' if np.isnan(found) else f'{found:.3f}'} ({runs[-1]:.1f})")
        row(name, *cells, f"{runs[1] / runs[0]:.3f}")


def limits(studies: int) -> None:
    header("Equal means, different distributions", "Second agent", "Declared different")
    for name, arm in {
        "three times the spread": normal(0, 3),
        "ten times the spread": normal(0, 10),
        "fails on one seed in ten, by 20 spreads": mixture(0.9, normal(2), normal(-18)),
    }.items():
        row(name, rate(tally(AdaStop, [normal(), arm], studies).errors, studies))


if __name__ == "__main__":
    print_tables(__doc__, dict.fromkeys((errors, paper, savings, limits), 5000))
