"""Learning curves: a panel for each env, with a mean and a band for each agent."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from rlcompare.evidence.findings import Evaluated, Finding, Logged
from rlcompare.evidence.runs import Points, ScoredRun
from rlcompare.report.figures import style
from rlcompare.report.figures.style import Drawing
from rlcompare.report.numbers import listed
from rlcompare.spec.score import RETURN
from rlcompare.stats.aggregate import band

MOST_PANELS = 24
POINTS, RESAMPLES = 200, 1000
SHORT = 0.8  # The caption names an agent whose line covers less than this share of its longest run.
MOST_NAMED = 4
CAPTION = "Lines are means over runs, and bands are pointwise 95% bootstrap intervals. The bands are descriptive."


def _used_runs(part: Finding) -> list[ScoredRun]:
    return [run for run in part.evidence.runs if part.uses(run) or not part.result.finished]


def _can_be_drawn(run: ScoredRun) -> bool:
    return not run.failed and len(run.curve or ()) > 1


def _curves(part: Finding) -> dict[str, list[Points]]:
    found: dict[str, list[Points]] = {}
    for run in filter(_can_be_drawn, _used_runs(part)):
        found.setdefault(run.agent, []).append(run.curve or [])
    return found


def has_curves(parts: Sequence[Finding]) -> bool:
    return any(map(_curves, parts))


def _in_short(steps: float, _: object) -> str:
    size, suffix = next(((size, name) for size, name in ((1e9, "B"), (1e6, "M"), (1e3, "k")) if steps >= size), (1, ""))
    return f"{steps / size:g}{suffix}"


def _draw(axes: Axes, part: Finding, agents: Sequence[str]) -> None:
    look, rng = style.palette(agents), np.random.default_rng(0)
    for agent, own in _curves(part).items():
        runs = list(map(np.array, own))
        # The line covers only the steps that all runs have. A mean over those that lasted longer would jump.
        first, last = max(run[0, 0] for run in runs), min(run[-1, 0] for run in runs)
        steps = np.linspace(first, max(first, last), POINTS)
        heights = np.array([np.interp(steps, *run.T) for run in runs])
        weights = rng.multinomial(len(runs), np.full(len(runs), 1 / len(runs)), RESAMPLES) / len(runs)
        axes.fill_between(steps, *band(weights @ heights), color=look(agent)["color"], alpha=0.18, lw=0)
        axes.plot(steps, heights.mean(axis=0), lw=1.3, **look(agent))
    is_narrow = axes.get_position().width < 0.4
    axes.xaxis.set_major_locator(MaxNLocator(3 if is_narrow else 5, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(_in_short))
    axes.locator_params(axis="y", nbins=4 if is_narrow else 6)
    axes.margins(x=0.02)
    axes.grid()


def _metric(part: Finding) -> str:
    """Name what a part's curves measure."""
    score = part.evidence.score
    if isinstance(score, Evaluated):
        return {RETURN: "Return", "success": "Success rate", "length": "Episode length"}.get(score.metric, score.metric)
    metric = score.metrics[0] if isinstance(score, Logged) and len(score.metrics) == 1 else "Score"
    return metric.capitalize() if metric.isalpha() and metric.islower() else metric


def _some(phrases: Sequence[str]) -> str:
    more = len(phrases) - MOST_NAMED
    return listed([*phrases[:MOST_NAMED], f"{more} more"] if more > 1 else phrases)


def _notes(parts: Sequence[Finding], agents: Sequence[str]) -> Iterator[str]:
    """Say where the lines show something other than the runs that the test used."""
    names = {agent: style.label(agent, 1000) for agent in agents}
    used = [run for part in parts for run in _used_runs(part)]
    missing, runs = Counter(run.agent for run in used if not _can_be_drawn(run)), Counter(run.agent for run in used)
    if missing:
        counts = [f"{missing[agent]} of {runs[agent]} for {names[agent]}" for agent in agents if missing[agent]]
        yield f"Runs that failed or have no curve are not drawn: {_some(counts)}."
    ends = [(agent, [points[-1][0] for points in own]) for part in parts for agent, own in _curves(part).items()]
    if cut_short := list(dict.fromkeys(names[agent] for agent, own in ends if min(own) < SHORT * max(own))):
        yield f"For {_some(cut_short)}, the line ends early, at the last step of the shortest run."
    scores = [part.evidence.score for part in parts if isinstance(part.evidence.score, Evaluated)]
    drawn = [agent for agent in agents if runs[agent] > missing[agent]]
    own = [agent for agent in drawn if any(agent in (*score.own, *score.recorded) for score in scores)]
    if own and own == drawn:
        yield "The points are those that each agent logged during training."
    elif own:
        logged = _some([names[agent] for agent in own])
        yield f"The points of {logged} were logged during training, and the others' are separate evaluations."


def learning_curves(parts: Sequence[Finding], agents: Sequence[str]) -> Drawing | None:
    """Draw the curves on these envs. The order of `agents` fixes their colours."""
    by_env = {part.env: part for part in parts if _curves(part)}
    shown = [by_env[env] for env in style.ordered(by_env)][:MOST_PANELS]
    if not shown:
        return None
    with_curves = {agent for part in shown for agent in _curves(part)}
    drawn = [agent for agent in agents if agent in with_curves]
    figure, panels = style.panels([part.env for part in shown], drawn, agents)
    for part, axes in zip(shown, panels, strict=True):
        _draw(axes, part, agents)
    metrics = {_metric(part) for part in shown}
    has_own_steps = all(isinstance(part.evidence.score, Evaluated) for part in shown)
    labels = "Environment steps" if has_own_steps else "Steps", metrics.pop() if len(metrics) == 1 else "Score"
    style.label_axes(figure, panels, *labels)
    caption = [CAPTION, *_notes(shown, agents)]
    if len(by_env) > len(shown):
        caption.append(f"Shown are the first {len(shown)} of {len(by_env)} envs.")
    return Drawing("curves", "Learning curves", " ".join(caption), figure)
