"""rlcompare report DIR... [out=FOLDER] [normalize=FILE]

Rebuild the tables, figures, paper and report.html of a study or an analysis. Given several, or a folder that holds
several, make one report over all their envs.

  out                 where to write; by default DIR itself, or a new folder under results for several
  normalize           a table with the columns env, low and high: the scores that count as 0 and 1 in the aggregates
  style.labels.NAME, style.order, style.colors.NAME, style.width
                      the labels, order, colours and width of tables and figures; see docs/paper.md
"""

import itertools
import math
import os
import shlex
from pathlib import Path

from rlcompare import errors
from rlcompare.analysis.overview import Overview
from rlcompare.cli import keys
from rlcompare.cli.outputs import output_folder, publish_overview, style_of
from rlcompare.errors import InputError
from rlcompare.evidence.decisions_json import Index
from rlcompare.evidence.findings import Finding
from rlcompare.readers.containers import numbers, sheets, text
from rlcompare.readers.meaning import columns
from rlcompare.readers.records import Notes
from rlcompare.report import publish
from rlcompare.report.terminal import new_console, say, short_path, show_finding, show_overview
from rlcompare.running import results
from rlcompare.running.publishing import would_lose_runs
from rlcompare.spec.encoding import digest, read_if_sound
from rlcompare.spec.style import Style


def _holds_results(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("design.json", "decisions.json"))


def _scales(path: Path, envs: list[str]) -> dict[str, list[float]]:
    """Read the table that `normalize` names, and return the scores that count as 0 and 1 on each env."""
    if not path.is_file():
        raise InputError(f"normalize={path} is not a file.")
    sheet = sheets.from_text(text.read_text(path, Notes()), str(path), Notes())
    env, low, high = (columns.named(sheet, title) for title in ("env", "low", "high"))
    if env is None or low is None or high is None:
        raise InputError(f"{path} needs the columns env, low and high. {columns.listing(sheet)}.")
    ends = numbers.parse(sheet.columns[low] + sheet.columns[high], sheet.lines * 2, str(path), sheet.delimiter, None)
    scales = {name: ends[i :: len(sheet)].tolist() for i, name in enumerate(sheet.columns[env])}
    for name in envs:
        if name not in scales or not all(map(math.isfinite, scales[name])) or scales[name][0] == scales[name][1]:
            raise InputError(f"{path} needs a row for the env {name}, with two different scores.")
    return scales


def _without_suites(folders: list[Path], loaded: list[results.Loaded]) -> tuple[list[Path], list[results.Loaded]]:
    """Leave out suites and comparisons of trained policies, which cannot share a report with other studies."""
    stands_alone = [each.finding.is_suite or each.finding.evidence.is_of_episodes for each in loaded]
    suites = [short_path(folder) for folder in itertools.compress(folders, stands_alone)]
    if len(folders) == 1 or not suites:
        return folders, loaded
    advice = f"A suite or an evaluation has a report of its own, as in: rlcompare report {shlex.quote(suites[0])}"
    if len(suites) == len(folders):
        raise InputError(f"These are {len(suites)} suites or evaluations. {advice}")
    say(new_console(), f"Left out: {', '.join(suites)}. {advice}", "yellow")
    kept = [i for i, alone in enumerate(stands_alone) if not alone]
    return [folders[i] for i in kept], [loaded[i] for i in kept]


def _destination(given: object, home: Path | None, folders: list[Path], findings: list[Finding]) -> Path:
    """Return the folder for the report, after checking that writing there loses no results.

    `home` is the folder that the results come from, or None if they do not come from a single one.
    """
    if home is not None and (given is None or errors.folder("out", given) == home):
        if not os.access(home, os.W_OK):
            raise InputError(f"{home} cannot be written to. Say where the report goes with out=FOLDER.")
        return home
    out = output_folder(given or f"results/suite_{digest(list(map(str, folders)))[:8]}", [])
    if out in folders or any(out / "envs" == folder.parent for folder in folders):
        raise InputError(f"{out} holds one of the results to report on. Choose another out=FOLDER.")
    if would_lose_runs([finding.evidence for finding in findings], out, None, one_env=False):
        raise InputError(
            f"{out} holds results on these runs and on others too. Choose another out=FOLDER, or delete it."
        )
    return out


def main(words: list[str]) -> None:
    arguments, console = keys.parse("report", words, ["out", "normalize", "style"]), new_console()
    if not arguments.paths:
        raise InputError("Usage: rlcompare report DIR... [out=FOLDER]. See rlcompare report --help.")
    folders = list(dict.fromkeys(found.resolve() for path in arguments.paths for found in results.result_folders(path)))
    folders, loaded = _without_suites(folders, [results.load(folder, curves=True) for folder in folders])
    findings = [each.finding for each in loaded]
    home, scales = folders[0], {}
    if len(folders) > 1:
        findings, home = results.labelled(findings, folders), arguments.paths[0].resolve()
    if len(arguments.paths) == 1 and (index := read_if_sound(home / "decisions.json", Index)):
        scales = index.scales
    if table := arguments.keys.get("normalize"):
        if findings[0].is_suite:
            raise InputError("normalize has no effect on a suite, whose verdicts depend on no env's scale.")
        scales = _scales(Path(table), [finding.env for finding in findings])
    has_home = len(folders) == 1 or (len(arguments.paths) == 1 and _holds_results(home))
    out = _destination(arguments.keys.get("out"), home if has_home else None, folders, findings)
    publish.check([finding.evidence for finding in findings], out, pages=True)

    overview, style = Overview(findings, scales), Style()
    if not has_home or out != home:
        for folder in folders:
            style = style.updated(publish.stored_style(folder))
    style = style.updated(style_of(arguments.style, [each.evidence for each in findings], overview.by_score))
    if len(findings) > 1:
        show_overview(console, overview)
    else:
        show_finding(console, findings[0])
    for each in loaded:
        if each.notice:
            say(console, f"Warning: {each.notice}", "yellow")
    publish_overview(console, overview, out, style, pages=True)
