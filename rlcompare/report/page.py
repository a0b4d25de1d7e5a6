"""report.html and its figures."""

import base64
import dataclasses
import functools
import platform
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import jinja2
import numpy as np
import yaml
from matplotlib.figure import Figure
from msgspec.structs import replace

from rlcompare.analysis.overview import Overview
from rlcompare.errors import InputError, one_of
from rlcompare.evidence.findings import Finding
from rlcompare.evidence.searches import Tuning
from rlcompare.report import across_envs, caveats, methods, searching, sentences, tables, works
from rlcompare.report.documents import Files
from rlcompare.report.figures import aggregates, curves, paths, scores, search, style, suite, verdicts
from rlcompare.report.numbers import count, listed
from rlcompare.report.paper.documents import Picture
from rlcompare.report.paper.subject import Subject
from rlcompare.spec.search import SearchDesign
from rlcompare.spec.style import COLUMN_INCHES, PAGE_INCHES, Style
from rlcompare.version import VERSION

PIXELS_PER_INCH = 112
MOST_EARLY_SEARCHES = 4
MOST_ROWS_OF_PANELS = 4
Maker = Callable[[], style.Drawing | None]


def _versions(findings: Sequence[Finding]) -> str:
    versions: dict[str, set[str]] = {}
    for finding in findings:
        for name, seen in finding.evidence.provenance.versions.items():
            versions.setdefault(name, set()).update(seen)
    versions = versions or {"rlcompare": {VERSION}, "python": {platform.python_version()}, "numpy": {np.__version__}}
    return ", ".join(f"{name} {' and '.join(sorted(seen))}" for name, seen in versions.items())


def _page(
    figures: Iterable[Maker], texts: Iterable[str], look: Style, tuning: Tuning | None = None, **content: Any
) -> Files:
    """Draw the figures, with fonts for these texts, and fill the page in. A figure that fails gives a warning."""
    files: Files = {}

    def drawn(makers: Iterable[Maker]) -> Iterator[dict[str, Any]]:
        for make in makers:
            try:
                drawing = make()
                if drawing is None:
                    continue
                png, pdf = drawing.saved("png"), drawing.saved("pdf")
            except Exception as error:
                content["warnings"].append(f"A figure could not be drawn ({type(error).__name__}: {error}).")
                continue
            files.update({f"figures/{drawing.name}.png": png, f"figures/{drawing.name}.pdf": pdf})
            width = round(drawing.figure.get_figwidth() * PIXELS_PER_INCH)
            yield vars(drawing) | {"png": base64.b64encode(png).decode(), "width": width}

    with style.styled([*texts, str(tuning.request.spaces) if tuning else ""], look):
        content["figures"] = list(drawn(figures))
        if tuning is not None:
            # Many figures would hold up a study that redraws its page as it goes.
            searches = len(tuning.searches) if content["finished"] else min(len(tuning.searches), MOST_EARLY_SEARCHES)
            makers = (functools.partial(search.of_one_agent, tuning, position) for position in range(searches))
            content |= {"search_tables": searching.tables_of(tuning), "search_figures": list(drawn(makers))}
    templates = jinja2.Environment(loader=jinja2.PackageLoader("rlcompare.report"), autoescape=True, trim_blocks=True)
    text = templates.get_template("report.html").render(references=works.references(content["methods"]), **content)
    return files | {"report.html": text.lstrip()}


def _as_yaml(config: Any) -> str:
    return yaml.safe_dump(config, sort_keys=False, allow_unicode=True)


def _findings_page(
    findings: Sequence[Finding], makers: Iterable[Maker], agents: Sequence[str], look: Style, **content: Any
) -> Files:
    return _page(
        makers,
        [*agents, *findings[0].by_score, *(part.env for finding in findings for part in finding.parts)],
        look,
        finished=all(finding.result.finished for finding in findings),
        commands=list(dict.fromkeys(finding.evidence.provenance.command for finding in findings)),
        versions=_versions(findings),
        config="---\n".join(dict.fromkeys(_as_yaml(each.config()) for each in findings)),
        **content,
    )


def search_page(design: SearchDesign, tuning: Tuning, command: str) -> Files:
    """Make the page of a search that no comparison follows."""
    subject = f"{listed(list(tuning.request.spaces))} on {listed([part.label for part in design.study.envs])}"
    return _page(
        [],
        [subject],
        Style(),
        tuning,
        title="rlcompare tune",
        answer=f"The tuned settings of {subject}",
        guarantee="Nothing was tested here. To compare the winners with other agents, run a study on their files.",
        finished=True,
        warnings=caveats.of_a_search(tuning),
        methods=searching.protocol(tuning),
        commands=[command],
        versions=_versions([]),
        config=_as_yaml(design.study.as_config()),
    )


def _for_one_score(make: Maker, score_name: str, suffix: str) -> style.Drawing | None:
    drawing = make()
    if drawing is None:
        return None
    style.add_title(drawing.figure, score_name)
    return dataclasses.replace(drawing, name=drawing.name + suffix, title=f"{drawing.title}: {score_name}")


def _every_figure(finding: Finding, agents: Sequence[str]) -> list[Maker]:
    """List a function to draw each figure of the page. Scores with the same learning curves share that figure."""
    if not finding.by_score:
        return list(_figures(finding, agents).values())
    makers: list[Maker] = []
    drawn_curves = []
    for position, (name, own) in enumerate(finding.by_score.items(), 1):
        figures, own_curves = _figures(own, agents), [run.curve for run in own.evidence.runs]
        if own_curves in drawn_curves:
            del figures["curves"]
        if len(agents) == 2:  # The table of verdicts side by side says it all.
            figures.pop("decisions", None)
        drawn_curves.append(own_curves)
        suffix = f"-{position}" if position > 1 else ""
        makers += [functools.partial(_for_one_score, make, name, suffix) for make in figures.values()]
    return makers


def _figures(finding: Finding, agents: Sequence[str]) -> dict[str, Maker]:
    """Return a function to draw each figure of one score, by its name and in the order of the page."""
    matrix = functools.partial(verdicts.matrix, finding)
    path = functools.partial(paths.path_to_decision, finding, agents)
    learning_curves = functools.partial(curves.learning_curves, finding.parts, agents)
    if not finding.is_suite:
        return {
            "decisions": matrix,
            "scores": functools.partial(scores.distributions, finding, agents),
            "curves": learning_curves,
            "differences": functools.partial(verdicts.differences, finding),
            "path": path,
        }
    return {
        "shares": functools.partial(suite.shares, finding),
        "path": path,
        **({"decisions": matrix} if len(agents) > 2 else {}),
        "scores": functools.partial(suite.scores, finding, agents),
        "curves": learning_curves,
    }


def one_figure(finding: Finding, name: str, look: Style) -> Figure:
    """Draw one of the page's figures."""
    agents = list(finding.result.scores)
    makers = _figures(finding, agents)
    make = makers[one_of("The figure", name, makers)]
    with style.styled([*agents, finding.env], look):
        drawing = make() if any(finding.result.runs.values()) else None
        if drawing is None:
            raise InputError(f"The study has nothing to show in the figure {name!r}: it lacks the runs or the curves.")
        drawing.figure.draw_without_rendering()  # This makes the ticks, which take their look from the style.
    return drawing.figure


def pictures(subject: Subject) -> list[Picture]:
    """Draw the paper's learning curves, in figures that each fit a page. Scores with the same curves share them."""
    look, found = subject.style, list[Picture]()
    look = replace(look, width=look.width or (COLUMN_INCHES if len(subject.entries) == 1 else PAGE_INCHES))
    sets_of_curves: list[Any] = []
    parts_by_score = {}
    for score in subject.scores:
        parts = subject.parts_of(score)
        points = [run.curve for part in parts for run in part.evidence.runs]
        if points not in sets_of_curves and curves.has_curves(parts):
            sets_of_curves.append(points)
            parts_by_score[score] = parts
    with style.styled([*subject.agents, *subject.entries], look):
        for score, parts in parts_by_score.items():
            title = f"Learning curves of {look.label(score)}" if len(parts_by_score) > 1 else "Learning curves"
            size = MOST_ROWS_OF_PANELS * style.panels_in_a_row()
            for start in range(0, len(parts), size):
                if drawing := curves.learning_curves(parts[start : start + size], subject.overview.agents):
                    name = f"curves-{len(found) + 1}" if found else "curves"
                    caption = f"{title}{', continued' if start else ''}. {drawing.caption}"
                    found.append(Picture(name, caption, drawing.figure.get_figwidth(), drawing.saved("pdf")))
    return found


def study_page(finding: Finding, agents: Sequence[str], look: Style) -> Files:
    """Make one study's page. `agents` fixes the colours, so among several studies it lists the agents of all."""
    return _findings_page(
        [finding],
        _every_figure(finding, agents),
        agents,
        look,
        title=f"rlcompare: {finding.words(count(len(finding.result.scores), 'agent'))}{sentences.on_env(finding)}",
        answer=sentences.lead(finding),
        guarantee=f"{sentences.beyond_the_lead(finding)} {sentences.about_score(finding)}".strip(),
        tables=tables.worth_showing(finding),
        limits=[*caveats.explanations(finding), *caveats.limits(finding)],
        cost=sentences.cost(finding),
        warnings=caveats.warnings(finding),
        methods=methods.of_study(finding),
        tuning=finding.evidence.tuning,
    )


def overview_page(overview: Overview, look: Style) -> Files:
    """Make the page of several envs that were each judged on their own."""
    first = overview.first_score
    makers = (aggregates.interquartile_means, aggregates.improvements, aggregates.profiles)
    shown = [
        across_envs.by_agent(overview),
        across_envs.by_env(overview),
        across_envs.decisions(overview),
        *across_envs.aggregates(overview),
    ]
    return _findings_page(
        overview.findings,
        [
            functools.partial(curves.learning_curves, first.counted, overview.agents),
            *(functools.partial(make, first) for make in makers),
        ],
        overview.agents,
        look,
        title=f"rlcompare: {len(overview.agents)} agents on {count(len(overview.counted), 'env')}",
        answer=across_envs.answer(overview),
        guarantee=across_envs.error_rate(overview),
        tables=shown,
        limits=[across_envs.about_aggregates(overview), "Undecided does not mean equal."],
        cost=across_envs.cost(overview),
        warnings=across_envs.warnings(overview),
        methods=f"{methods.of_overview(overview.counted)} {across_envs.guarantee(overview)}",
    )
