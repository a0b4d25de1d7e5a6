"""Write the output of `analyze` and `report`, and tell the user where it is."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from rich.console import Console

from rlcompare.analysis.overview import Overview
from rlcompare.errors import folder
from rlcompare.evidence.findings import Evidence
from rlcompare.report import publish
from rlcompare.report.terminal import name_page, name_paper, name_tables, say
from rlcompare.running.publishing import check_output_folder
from rlcompare.spec.style import Style, checked_style, refuse_shared_labels


def output_folder(value: object, inputs: Collection[Path]) -> Path:
    out = folder("out", value)
    check_output_folder(out, inputs)
    return out


def style_of(given: object, evidence: Sequence[Evidence], scores: Iterable[str]) -> Style:
    """Return the style that the keys under `style` give, after checking their names against the evidence."""
    agents = dict.fromkeys(agent for each in evidence for agent in each.agents)
    return checked_style(given, agents, [*(part.env for each in evidence for part in each.parts or [each]), *scores])


def publish_overview(console: Console, overview: Overview, out: Path, style: Style, *, pages: bool) -> None:
    """Write the tables, the paper and, if `pages` is set, the HTML pages. Then print where they are."""
    refuse_shared_labels(publish.stored_style(out).updated(style), overview.agents)
    publish.write_tables(overview, out)
    publish.keep_style(out, style)
    if warning := publish.write_paper(overview, out, figures=pages):
        say(console, f"Warning: {warning}", "yellow")
    name_tables(console, out)
    name_paper(console, out)
    if pages:
        name_page(console, out, publish.write_pages(overview, out), len(overview.findings) <= publish.MOST_PAGES)
