"""A suite's figures: each env's share, and the scores env by env."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rlcompare.controllers.base import WORST
from rlcompare.controllers.result import Pair
from rlcompare.evidence.findings import Finding
from rlcompare.report.figures.scores import GOLDEN
from rlcompare.report.figures.style import FAINT, INK, Drawing, inches, label, ordered, pair_label, palette, panels
from rlcompare.report.figures.verdicts import DECIDED, closest_first
from rlcompare.stats.improvement import error_on_one_env

MOST_FORESTS = 6
MOST_PANELS = 12


def _draw_forest(axes: Axes, finding: Finding, pair: Pair) -> None:
    names = {pair.agent_a, pair.agent_b}
    for y, part in enumerate(finding.parts):
        for row in (each for each in part.result.pairs if {each.agent_a, each.agent_b} == names):
            own = row if row.agent_a == pair.agent_a else row.flipped()
            a, b = part.result.scores[own.agent_a][: own.runs_a], part.result.scores[own.agent_b][: own.runs_b]
            share, error = own.improvement or 0.0, error_on_one_env(np.array(a), np.array(b))
            axes.plot(np.clip([share - error, share + error], 0, 1), [y, y], color=FAINT, lw=1)
            axes.plot(share, y, "s", ms=4.5, color=INK, mfc=INK if own.verdict in DECIDED else "white", clip_on=False)
    last, ends = len(finding.parts) + 0.3, [pair.low, pair.improvement, pair.high, pair.improvement]
    axes.fill(
        np.array(ends), last + np.array([0, -0.35, 0, 0.35]), fc=INK if pair.verdict in DECIDED else "white", ec=INK
    )
    axes.axvline(0.5, color=INK, lw=0.8)
    axes.set(xlim=(-0.03, 1.03), ylim=(last + 0.7, -0.6), xticks=[0, 0.25, 0.5, 0.75, 1])
    axes.set_xticklabels(["0", "", "0.5", "", "1"])
    axes.tick_params(axis="y", length=0, pad=7)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="x")


def shares(finding: Finding) -> Drawing | None:
    pairs, note = closest_first(finding, MOST_FORESTS)
    if not (pairs := [pair for pair in pairs if pair.improvement is not None]):
        return None
    columns, envs = min(3, len(pairs)), [label(part.env, 30) for part in finding.parts]
    lines, order = math.ceil(len(pairs) / columns), [rank.agent for rank in finding.ranking]
    pitch = max(0.24 if len(envs) <= 20 else 0.16, 0.15 * max(env.count("\n") + 1 for env in envs))
    figure = Figure((inches(), 0.4 + lines * (1.1 + pitch * (len(envs) + 1))), layout="constrained")
    for i, pair in enumerate(pairs):
        axes = figure.add_subplot(lines, columns, i + 1)
        _draw_forest(axes, finding, pair)
        axes.set_yticks([*range(len(envs)), len(envs) + 0.3], [*envs, "The suite"])
        axes.tick_params(labelleft=i % columns == 0)
        axes.set_title(f"{pair_label((pair.agent_a, pair.agent_b), 'against', order, 60 // columns)}\n{pair.verdict}")
    figure.supxlabel("Probability that the first agent's run wins", size=9)
    caption = (
        "A square is an env's share, with a line of one standard error that describes and is no test. It is filled "
        "where that env's own test told the pair apart. The diamond is the mean of the shares, and spans its interval."
    )
    return Drawing("shares", "Each env's share", caption + note, figure)


def _first_envs(parts: list[Finding]) -> tuple[list[Finding], str]:
    note = f" Shown are the first {MOST_PANELS} of {len(parts)} envs." if len(parts) > MOST_PANELS else ""
    return parts[:MOST_PANELS], note


def scores(finding: Finding, agents: Sequence[str]) -> Drawing | None:
    parts, note = _first_envs([part for part in finding.parts if part.evidence.runs])
    if not parts:
        return None
    figure, made = panels([part.env for part in parts], agents, agents)
    for part, axes in zip(parts, made, strict=True):
        for x, agent in enumerate(ordered(agents)):
            colour = palette(agents)(agent)["color"]
            for used in (True, False):
                runs = [run for run in part.evidence.runs if run.agent == agent and part.uses(run) == used]
                runs = [run for run in runs if abs(run.score) != WORST]
                places = [x + 0.5 * ((0.5 + run.index * GOLDEN) % 1 - 0.5) for run in runs]
                style = {"mec": colour, "mfc": colour if used else "none", "alpha": 0.8}
                axes.plot(places, [run.score for run in runs], "o", ms=4, **style)
        axes.set(xlim=(-0.6, len(agents) - 0.4), xticks=[])
        axes.grid(axis="y")
    figure.supylabel("Score" + ("" if finding.maximize else " (lower is better)"), size=9)
    hollow = "" if all(map(finding.uses, finding.evidence.runs)) else " Hollow dots are runs that the test did not use."
    if any(abs(run.score) == WORST for run in finding.evidence.runs):
        note += " Failed runs have no score, and are not drawn."
    return Drawing("scores", "Scores", f"Each dot is one run, and each env has its own scale.{hollow}{note}", figure)
