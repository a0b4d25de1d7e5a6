"""rlcompare plan [PATH...] [key=value...]

Forecast the power and the cost of candidate designs, from pilot scores or from an effect size.

  effect              without a pilot: the gap between the best agent and the rest, in standard deviations
  agents              with effect: how many there are (2); with a pilot: which to compare
  envs                plan a suite of this many envs, and say whether more envs or more seeds help more
  power               the share of true differences to find (0.8)
  score               several scores, as in the main job; effect may then be a list with a size for each
  require             better or no_worse: forecast the chance to pass that gate; effect is then each agent's lead
                      over the baseline (0), and controller.margin is in standard deviations too
  max_cpu_hours       find the most powerful design that cannot take more than this
  run_hours           CPU-hours per run, if the pilot does not record them
  controller          adastop, adastop_paper or suite, with keys such as controller.alpha and .baseline
  designs             the candidates, as [[N,K],...], where N is the group size and K the number of interims;
                      controller.group_size and .interims fix one or both
  studies, seed       how many studies to simulate for each design, and from which seed

A pilot is read as by rlcompare analyze, with the same keys.
"""

import dataclasses
import shlex
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from rich.console import Console

from rlcompare.analysis import planning
from rlcompare.analysis.judge import Request
from rlcompare.analysis.suite_planning import SuitePlanner
from rlcompare.cli import keys, plan_pilot, plan_suite
from rlcompare.cli.controllers import import_paths, request_of
from rlcompare.cli.plan_pilot import Pilot
from rlcompare.controllers.registry import CONTROLLERS, DEFAULT_OVER_ENVS, Choice, importing_from
from rlcompare.controllers.result import FreeForm
from rlcompare.controllers.suite_layout import MOST_ENVS
from rlcompare.errors import InputError, number, whole
from rlcompare.readers.options import OPTIONS
from rlcompare.report.numbers import count, figure, listed
from rlcompare.report.tables import Table
from rlcompare.report.terminal import new_console, say, show_table

SIMULATED_PAIRS = 500
SIMULATED_SUITE_PAIRS = 200
T = TypeVar("T")
FRESH_SEEDS = "Run the study on fresh seeds: a design that was chosen from these scores cannot test them fairly."


def _designs(given: Any, controller: Choice) -> list[tuple[int, int]]:
    """Return the candidate designs as (group size, interims): the given ones, or else the controller's usual ones."""
    usual, options = controller.kind().candidates, controller.options
    if not usual and not controller.kind().over_envs:
        able = listed([name for name, kind in CONTROLLERS.items() if kind.candidates or kind.over_envs])
        raise InputError(f"There is no plan for controller={controller.name}, only for {able}.")
    if given is None:
        given = [[options.get("group_size") or n, options.get("interims") or k] for n, k in usual]
    if not isinstance(given, list) or not given or not all(isinstance(d, list) and len(d) == 2 for d in given):
        raise InputError(f"designs must be a list of [N,K], as in 'designs=[[3,10],[5,6]]', not {given!r}.")
    return list(dict.fromkeys((whole("group_size", n), whole("interims", k)) for n, k in given))


def _table(forecasts: list[planning.Forecast], welch: dict[int, float], hours: dict[str, float]) -> Table:
    rows = []
    for each in forecasts:
        cap, fixed = each.group_size * each.interims, planning.welch_runs(welch, each.power)
        expected = sum(hours[agent] * runs for agent, runs in each.runs.items()) if hours else 0
        rows.append(
            [str(each.group_size), str(each.interims), f"{each.power:.2f} ± {2 * each.error:.2f}"]
            + [f"{np.mean(list(each.runs.values())):.1f}", str(cap), str(fixed or f"over {max(welch, default=0)}")]
            + [f"{expected:.3g}", f"{cap * sum(hours.values()):.3g}"]
        )
    header = ["N", "K", "Power", "Expected runs", "Most runs", "Fixed Welch runs", "CPU-hours", "Most CPU-hours"]
    table = Table("Candidate designs (runs are per agent; Welch's are for the same power)", header, "r" * 8, rows)
    if not welch:
        table = dataclasses.replace(table.without("Fixed Welch runs"), title="Candidate designs (runs are per agent)")
    return table if hours else table.without(*header[-2:])


def _about_the_pilot(planner: planning.Planner) -> str:
    """Say how uncertain the forecast is, from the confidence interval of the pilot's smallest effect size."""
    (name, a, b), size, margin = planner.closest_pair()
    low, fewest = size - margin, min(len(planner.models[agent].scores) for agent in (a, b))
    cost = "there may be no difference at all" if low <= 0 else f"it may take {(size / low) ** 2:.1f} times these runs"
    return (
        f"The forecast treats the pilot's estimates as exact, but {fewest} runs leave them uncertain: the closest "
        f"pair, {a} and {b}{f' on {name}' if name else ''}, is {figure(round(size, 2))} ± {figure(round(margin, 2))} "
        f"standard deviations apart, so {cost}. {FRESH_SEEDS}"
    )


def _studies(given: FreeForm, agents: int, pairs: int) -> int:
    """Return how many studies to simulate. By default they hold about `pairs` pairs in all, and are at least 10."""
    return whole("studies", given.get("studies", max(10, pairs * 2 // (agents * (agents - 1)))), 2)


def _recommend(console: Console, words: list[str], design: tuple[int, int], heading: str) -> None:
    """Print the overrides that give a study the recommended design."""
    of_the_design = (word for word in words if word.startswith(("controller", "require=", "score=")))
    replaced = ("controller.group_size=", "controller.interims=")
    kept = [shlex.quote(word) for word in of_the_design if not word.startswith(replaced)]
    overrides = [*kept, f"controller.group_size={design[0]}", f"controller.interims={design[1]}"]
    say(console, f"\n{heading}:")
    console.print("  " + " ".join(overrides), style="bold", soft_wrap=True)


def _heading(reached: float, power: float, given: FreeForm) -> str:
    if "max_cpu_hours" in given:
        short = "" if reached >= power else f", though it does not reach a power of {power:g}"
        return f"The most powerful design that fits into {given['max_cpu_hours']:g} CPU-hours{short}"
    short = "" if reached >= power else f"No candidate reaches a power of {power:g}, and this one comes closest. "
    return f"{short}Recommended"


def _about_power(studies: int, require: str | None) -> str:
    if require is not None:
        return f"Power is the share of {studies:,} simulated studies of each design that pass require={require}."
    return f"Power is the share of true differences found in {studies:,} simulated studies of each design."


def _affordable(given: FreeForm, controller: Choice, hours: float) -> list[tuple[int, int]]:
    """List the designs that cannot take more than `max_cpu_hours`.

    `hours` is the cost, in CPU-hours, of one run of every agent on every env.
    """
    cap, options = number("max_cpu_hours", given["max_cpu_hours"], 0), controller.options
    if not hours:
        raise InputError("max_cpu_hours needs the cost of a run, which is not known here. Add run_hours=HOURS.")
    runs = int(cap / hours + 1e-9)
    designs = planning.designs_within(runs)
    if given.get("designs") is not None:
        designs = _designs(given["designs"], controller)
    elif size := options.get("group_size"):
        designs = [(whole("group_size", size), options.get("interims") or min(runs, planning.MOST_RUNS) // size)]
    elif interims := options.get("interims"):
        designs = [(min(runs, planning.MOST_RUNS) // whole("interims", interims), interims)]
    if fitting := [(size, interims) for size, interims in designs if 0 < size * interims <= runs]:
        return fitting
    raise InputError(
        f"max_cpu_hours={cap:g} pays for {count(runs, 'run')} of each agent, and no design fits into that."
    )


def _possible(forecast: Callable[..., T], candidates: Iterable[Sequence[int]], studies: int) -> dict[Sequence[int], T]:
    """Forecast the candidates that the controller accepts. If it accepts none, raise its last refusal."""
    forecasts, refusal = {}, InputError("No design is possible.")
    for candidate in candidates:
        try:
            forecasts[candidate] = forecast(*candidate, studies)
        except InputError as error:
            refusal = error
    if not forecasts:
        raise refusal
    return forecasts


def _plan_suite(console: Console, given: FreeForm, pilot: Pilot, request: Request, words: list[str]) -> None:
    controller, envs = pilot.controller, given.get("envs", len(pilot.envs) if pilot.is_measured else None)
    if envs is None:
        raise InputError("Say how many envs the suite has, as in: rlcompare plan effect=1 envs=5")
    envs = whole("envs", len(envs) if isinstance(envs, list) else envs, 1, MOST_ENVS // 2)
    designs = None if given.get("designs") is None else _designs(given["designs"], controller)
    candidates = plan_suite.candidates(envs, controller, designs)
    if "max_cpu_hours" in given:
        hours = envs * float(np.mean([sum(env.hours.values()) for env in pilot.envs]))
        candidates = {f"N = {n}, K = {k}": (envs, n, k) for n, k in _affordable(given, controller, hours)}
    power = number("power", given.get("power", 0.8), 0, 1)
    planner = SuitePlanner(pilot.envs, controller, request.seed or 0, request.require)
    studies = _studies(given, len(planner.agents), SIMULATED_SUITE_PAIRS)
    possible = _possible(planner.forecast, candidates.values(), studies)
    forecasts = {name: possible[candidate] for name, candidate in candidates.items() if candidate in possible}
    plan_suite.show(console, planner, pilot.envs, forecasts, power)
    say(console, _about_power(studies, request.require))
    best = plan_suite.recommend(list(forecasts.values()), envs, 1 if "max_cpu_hours" in given else power)
    heading = f"{_heading(best.power, power, given)}, on {count(best.envs, 'env')}"
    _recommend(console, words, (best.group_size, best.interims), heading)


def _plan_one_env(console: Console, given: FreeForm, pilot: Pilot, request: Request, words: list[str]) -> None:
    controller, (env,) = pilot.controller, pilot.envs
    designs, power = _designs(given.get("designs"), controller), number("power", given.get("power", 0.8), 0, 1)
    if "max_cpu_hours" in given:
        designs = _affordable(given, controller, sum(env.hours.values()))
    planner = planning.Planner(env.models, controller, request.seed or 0, request.require)
    studies = _studies(given, len(env.models), SIMULATED_PAIRS)
    forecasts = list(_possible(planner.forecast, designs, studies).values())
    is_a_plain_test = request.require is None and not controller.score_names
    show_table(console, _table(forecasts, planner.welch_powers() if is_a_plain_test else {}, dict(env.hours)))
    say(console, f"\n{_about_power(studies, request.require)}")
    if pilot.is_measured and request.require is None:
        say(console, _about_the_pilot(planner), "yellow")
    elif pilot.is_measured:
        say(console, f"The forecast treats the pilot's means and spreads as exact. {FRESH_SEEDS}", "yellow")
    best = planning.recommend(forecasts, 1 if "max_cpu_hours" in given else power)
    _recommend(console, words, (best.group_size, best.interims), _heading(best.power, power, given))


def _plan(arguments: keys.Arguments, words: list[str]) -> None:
    given, request, console = arguments.keys, request_of(arguments), new_console()
    pilot = plan_pilot.pilot_of(arguments, request, console)
    if not pilot.is_measured and pilot.controller.score_names:
        say(console, "The scores are taken to be independent. Correlated ones need fewer runs.")
    if pilot.controller.kind().over_envs:
        return _plan_suite(console, given, pilot, request, words)
    if len(pilot.envs) > 1 or "envs" in given:
        raise InputError(
            f"A plan for controller={pilot.controller.name} is for one env. Choose it with env=NAME, or plan one "
            f"verdict over all with controller={DEFAULT_OVER_ENVS}."
        )
    if pilot.controller.is_a_gate and not pilot.is_measured:
        say(console, "The margin is in standard deviations here. In the study, give it in units of the score.")
        words = [word for word in words if not word.startswith("controller.margin=")]
    _plan_one_env(console, given, pilot, request, words)


def main(words: list[str]) -> None:
    own_keys = ["effect", "power", "run_hours", "max_cpu_hours", "require", "designs", "envs", "studies", "seed"]
    arguments = keys.parse("plan", words, [*OPTIONS, "controller", *own_keys])
    with importing_from(import_paths(arguments)):
        _plan(arguments, words)
