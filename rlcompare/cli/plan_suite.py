"""`rlcompare plan` for a suite. It shows whether more envs or more seeds add more power."""

import math
from collections.abc import Sequence

from rich.console import Console

from rlcompare.analysis.suite_planning import PilotEnv, SuiteForecast, SuitePlanner
from rlcompare.controllers.registry import Choice
from rlcompare.controllers.suite import GROUP_SIZE
from rlcompare.controllers.suite_layout import default_interims
from rlcompare.report.numbers import chance, count
from rlcompare.report.tables import Table
from rlcompare.report.terminal import say, show_table

Candidate = tuple[int, int, int]  # The number of envs, the group size and the number of interims.


def candidates(envs: int, controller: Choice, designs: Sequence[tuple[int, int]] | None) -> dict[str, Candidate]:
    """Return the candidate designs by name.

    By default these are the present design and two ways to double its maximum number of runs: more seeds, or more envs.
    If `designs` are given, each is tried on the present number of envs and on twice as many.
    """
    if designs is not None:
        return {f"{m} envs, N = {n}, K = {k}": (m, n, k) for m in (envs, 2 * envs) for n, k in designs}
    options = controller.options
    size = options["group_size"] if isinstance(options.get("group_size"), int) else GROUP_SIZE
    interims = options.get("interims") or default_interims(envs, bool(options.get("each_env")))
    longer = (size, 2 * interims) if 1 < interims <= 10 else (2 * size, interims)
    return {"As it is": (envs, size, interims), "More seeds": (envs, *longer), "More envs": (2 * envs, size, interims)}


def _table(forecasts: dict[str, SuiteForecast], agents: int) -> Table:
    rows = [
        [name, str(each.envs), str(each.group_size), str(each.interims), f"{each.power:.2f} ± {2 * each.error:.2f}"]
        + [f"{each.runs:.0f}", str(agents * each.envs * each.group_size * each.interims)]
        + [f"{each.hours:,.1f}", f"{each.most_hours:,.1f}"]
        for name, each in forecasts.items()
    ]
    header = ["Design", "Envs", "N", "K", "Power", "Expected runs", "Most runs", "CPU-hours", "Most CPU-hours"]
    table = Table("Candidate designs (runs are over all agents and envs)", header, "l" + "r" * 8, rows)
    return table if any(each.most_hours for each in forecasts.values()) else table.without(*header[-2:])


def _envs_or_seeds(forecasts: dict[str, SuiteForecast], power: float) -> str:
    """Say whether doubling the seeds or doubling the envs gives more power."""
    now, seeds, envs = (forecasts[name] for name in ("As it is", "More seeds", "More envs"))
    wider = "More envs also widen the claim, which is about the suite's envs alone."
    if now.power >= power:
        return f"Neither is needed for a power of {power:g}. {wider}"
    figures = f"a power of {seeds.power:.2f} in {seeds.runs:.0f} runs, against {envs.power:.2f} in {envs.runs:.0f}"
    if abs(seeds.power - envs.power) <= 2 * math.hypot(seeds.error, envs.error):
        choice = "They give about the same power"
    else:
        choice = "More seeds" if seeds.power > envs.power else "More envs"
    return f"{choice}: at the same cap, twice the seeds give {figures} with twice the envs. {wider}"


def recommend(forecasts: Sequence[SuiteForecast], envs: int, power: float) -> SuiteForecast:
    """Return the smallest design with enough power, or the most powerful one if none has enough.

    Among those with enough power, a design on the present number of envs is preferred.
    """
    if enough := [each for each in forecasts if each.power >= power]:
        return min(enough, key=lambda each: (each.envs != envs, each.group_size * each.interims))
    return max(forecasts, key=lambda each: each.power)


def show(
    console: Console,
    planner: SuitePlanner,
    pilot: Sequence[PilotEnv],
    forecasts: dict[str, SuiteForecast],
    power: float,
) -> None:
    show_table(console, _table(forecasts, len(planner.agents)))
    (name, a, b), closest = min(planner.chances.items(), key=lambda item: abs(item[1] - 0.5))
    say(
        console,
        f"\nIt assumes that {a} beats {b}{f' on {name}' if name else ''}, the closest pair, with probability "
        f"{chance(closest)}, and that runs on different envs are independent.",
    )
    if fewest := min(len(models[0].scores) for env in pilot for models in env.models.values()):
        doubt = (
            f"The forecast treats the pilot's estimates as exact, but with {count(fewest, 'run')} on an env they are "
            "uncertain. Further envs are assumed to be like the pilot's. Run the study on fresh seeds: a design that "
            "was chosen from these scores cannot test them fairly."
        )
        say(console, doubt, "yellow")
    if {"As it is", "More seeds", "More envs"} <= forecasts.keys():
        say(console, f"More envs or more seeds? {_envs_or_seeds(forecasts, power)}", "bold")
