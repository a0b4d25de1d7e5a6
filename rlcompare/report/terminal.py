"""Results on the terminal."""

import io
import re
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from rlcompare import compat
from rlcompare.analysis.overview import Overview
from rlcompare.controllers.paired import ONLY_THESE_POLICIES
from rlcompare.evidence.findings import Finding
from rlcompare.report import across_envs, caveats, sentences, tables

VERDICT_STYLES = {"better": "bold green", "worse": "bold red", "equivalent": "bold cyan", "undecided": "yellow"}
VERDICT_STYLES["no_worse"] = VERDICT_STYLES["equivalent"]
MOST_SHARES = 60


class Labelled(io.StringIO):
    """Standard output with a label before each line, for studies that print at the same time."""

    def __init__(self, label: str) -> None:
        super().__init__()
        self._label = label

    def write(self, text: str) -> int:
        print(textwrap.indent(text, self._label), end="", flush=True)
        return len(text)


def new_console(*, stderr: bool = False, label: str | None = None) -> Console:
    """Users' text is never read as markup, and a pipe or a log gets whole lines. A label makes the output plain."""
    file = Labelled(label) if label is not None else sys.stderr if stderr else sys.stdout
    width = None if file.isatty() else 240
    return Console(file=file, width=width, markup=False, highlight=False, emoji=False, force_jupyter=False)


def printable(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def say(console: Console, text: str = "", style: str | None = None) -> None:
    """Lines that hold a path or a command are left for the terminal to wrap, so that they can be copied."""
    console.print(printable(text), style=style, soft_wrap=not console.is_terminal or "/" in text)


def short_path(path: Path) -> str:
    relative = compat.relative(path)
    return str(path) if relative.startswith("..") else relative


def name_tables(console: Console, out: Path) -> None:
    say(console, f"Tables: {short_path(out)}/decisions.{{csv,json,md,tex}} and scores.csv")


def name_paper(console: Console, out: Path) -> None:
    if (main := out / "paper" / "main.tex").exists():
        say(console, f"Paper:  {short_path(main)}")


def name_page(console: Console, out: Path, failure: str, envs_have_pages: bool = True) -> None:
    if failure:
        return say(console, f"The report could not be drawn ({failure}). The tables are complete.")
    more = "" if envs_have_pages else f"; for one env's page: rlcompare report {short_path(out)}/envs/ENV"
    say(console, f"Report: {short_path(out / 'report.html')}{more}")


def show_table(console: Console, table: tables.Table) -> None:
    drawn = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for name, side in zip(table.header, table.align, strict=True):
        drawn.add_column(name, justify="right" if side == "r" else "left", overflow="fold")
    for row in table.rows:
        drawn.add_row(*(Text(printable(cell), VERDICT_STYLES.get(cell, "")) for cell in row))
    say(console)
    say(console, table.title, "bold")
    console.print(drawn)


def _lead_with(console: Console, answer: str, warnings: Sequence[str]) -> None:
    say(console)
    say(console, answer, "bold")
    for warning in warnings:
        say(console, f"Warning: {warning}", "yellow")


def show_finding(console: Console, finding: Finding) -> None:
    """Print the answer and the warnings about this study, then its tables, and last the method and its limits."""
    _lead_with(console, sentences.lead(finding), caveats.warnings(finding))
    for table in tables.worth_showing(finding):
        if finding.is_suite and len(table.rows) > MOST_SHARES and "Env" in table.header:
            say(console, f"\n{table.title} is in envs.csv.")
            continue
        show_table(console, table.without("Mean A", "Mean B") if console.width < 100 else table)
    say(console)
    for line in caveats.explanations(finding):
        say(console, f"{line}\n")
    if finding.result.finished:
        method = f"The method is {finding.statement.design}. {sentences.about_score(finding)}"
        say(console, f"{sentences.beyond_the_lead(finding)} {method} {finding.result.guarantee}".strip())
        say(console)
    elif finding.evidence.is_of_episodes:
        say(console, ONLY_THESE_POLICIES)
    for line in filter(None, [sentences.cost(finding), " ".join(caveats.limits(finding))]):
        say(console, line)


def show_overview(console: Console, overview: Overview) -> None:
    _lead_with(console, across_envs.answer(overview), across_envs.warnings(overview))
    show_table(console, across_envs.by_env(overview))
    show_table(console, across_envs.by_agent(overview))
    say(console)
    for finding in overview.findings:
        if not finding.result.finished:
            say(console, f"{finding.env} needs {sentences.what_is_needed(finding)}.")
    say(console, across_envs.error_rate(overview))
