"""Where `analyze` and `report` write, and what they say of it."""

from collections.abc import Collection
from pathlib import Path

from rich.console import Console

from rlcompare.analysis.overview import Overview
from rlcompare.errors import folder
from rlcompare.report import publish
from rlcompare.report.terminal import name_page, name_tables
from rlcompare.running.publishing import check_output_folder


def output_folder(value: object, inputs: Collection[Path]) -> Path:
    out = folder("out", value)
    check_output_folder(out, inputs)
    return out


def publish_overview(console: Console, overview: Overview, out: Path, *, pages: bool) -> None:
    publish.write_tables(overview, out)
    name_tables(console, out)
    if pages:
        name_page(console, out, publish.write_pages(overview, out), len(overview.findings) <= publish.MOST_PAGES)
