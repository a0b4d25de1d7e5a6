"""The AdaStop paper's toy cases and Table 2; the coverage of intervals; the rate of `equivalent`."""

import functools
from collections.abc import Callable, Sequence

from rlcompare import AdaStop, InputError, Verdict
from rlcompare.controllers.base import Controller
from scripts.simulation import SHAPES, Arm, header, mixture, normal, pool_arms, rate, row, simulate, tally

# The paper's power (runs per agent) for N = 2 to 6, by K. Its own table has the names of the two axes swapped.
TABLE_2 = {
    1: [(0.0, 2.0), (0.0, 3.0), (0.277, 4.0), (0.465, 5.0), (0.56, 6.0)],
    2: [(0.005, 4.0), (0.33, 6.0), (0.531, 7.0), (0.602, 8.3), (0.704, 9.2)],
    3: [(0.213, 6.0), (0.506, 8.1), (0.627, 10.2), (0.689, 11.0), (0.785, 11.5)],
    4: [(0.371, 7.6), (0.611, 9.6), (0.744, 11.7), (0.82, 12.1), (0.845, 13.9)],
    5: [(0.465, 9.0), (0.691, 11.0), (0.78, 13.3), (0.853, 14.3), (0.884, 14.5)],
    6: [(0.534, 10.4), (0.73, 12.3), (0.837, 14.1), (0.89, 14.9), (0.911, 16.0)],
    7: [(0.599, 11.4), (0.779, 13.4), (0.879, 14.9), (0.92, 15.5), (0.939, 16.4)],
    8: [(0.635, 12.3), (0.818, 14.0), (0.885, 15.8), (0.942, 16.0), (0.961, 17.3)],
}
# The first mode's weight, both modes as multiples of Δ, and what the paper reports.
TOYS = {
    "Equal means, two modes": (0.5, -0.5, 0.5, "at most 0.095"),
    "Means Δ/2 apart": (0.5, 0.0, 1.0, "near 1 above Δ = 0.6"),
    "Equal means, one rare mode": (0.9, -0.1, 0.9, "at most 0.2"),
}


def declared(make: Callable[..., Controller], arms: Sequence[Arm], studies: int, *verdicts: Verdict) -> int:
    return sum(result.pairs[0].verdict in verdicts for result in simulate(make, arms, studies))


def toy_rejections(name: str, gap: float, studies: int) -> float:
    weight, first, second, _ = TOYS[name]
    arms = [normal(0, 0.1), mixture(weight, normal(first * gap, 0.1), normal(second * gap, 0.1))]
    make = functools.partial(AdaStop.paper, interims=5)
    return declared(make, arms, studies, Verdict.BETTER, Verdict.WORSE) / studies


def toys(studies: int) -> None:
    gaps = (0, 0.2, 0.4, 0.6, 0.8, 1)
    header("Toy cases: share declared different", "Case", *(f"Δ = {gap}" for gap in gaps), "Paper")
    for name, case in TOYS.items():
        row(name, *(f"{toy_rejections(name, gap, studies):.3f}" for gap in gaps), case[-1])


def table2(studies: int) -> None:
    header("SAC against TD3: power (runs per agent), ours / the paper's", "K", *(f"N = {n}" for n in range(2, 7)))
    for interims, published in TABLE_2.items():
        cells = []
        for size, (power, runs) in enumerate(published, 2):
            try:
                make = functools.partial(AdaStop.paper, group_size=size, interims=interims)
                found = tally(make, pool_arms("sac-td3"), studies)
                cells.append(f"{found.found:.2f} ({found.runs:.1f}) / {power:.2f} ({runs})")
            except InputError:
                cells.append(f"refused / {power:.2f} ({runs})")
        row(interims, *cells)


def covered(make: Callable[..., Controller], arms: Sequence[Arm], studies: int) -> int:
    """Studies in which every pair's interval holds its true shift."""
    count = 0
    for result in simulate(make, arms, studies, intervals=True):
        shifts = [arms[int(pair.agent_a)].mean - arms[int(pair.agent_b)].mean for pair in result.pairs]
        count += all(
            (pair.low is None or pair.low <= shift) and (pair.high is None or shift <= pair.high)
            for pair, shift in zip(result.pairs, shifts, strict=True)
        )
    return count


def coverage(studies: int) -> None:
    header("Stopped studies whose intervals all cover", "Scores", "Shifts", "Covered")
    for shape, shifts in [("normal", (0, 0)), ("normal", (0, 1)), *((shape, (0, 0.5, 2)) for shape in SHAPES)]:
        arms = [SHAPES[shape].shifted(shift) for shift in shifts]
        row(shape, ", ".join(map(str, shifts)), rate(covered(AdaStop, arms, studies), studies))


def equivalence(studies: int) -> None:
    least = (9, 15, 21, 30)
    header("Declared `equivalent`; unit spread, margin 1.5", "Second agent", *(f"`margin_runs={n}`" for n in least))
    for name, arm in {
        "the same (true)": normal(),
        "shifted by the margin (false)": normal(1.5),
        "collapses on one seed in ten, which costs the margin (false)": mixture(0.9, normal(), normal(-15)),
    }.items():
        makers = [functools.partial(AdaStop, margin=1.5, margin_runs=runs) for runs in least]
        row(name, *(rate(declared(make, [normal(), arm], studies, Verdict.EQUIVALENT), studies) for make in makers))
