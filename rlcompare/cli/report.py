"""rlcompare report DIR... [out=FOLDER] [normalize=FILE]

Rebuild the tables, figures and report.html of a study or an analysis. Given several, or a folder that holds several,
make one report over all their envs.

  out                 where to write; by default DIR itself, or a new folder under results for several
  normalize           a table with the columns env, low and high: the scores that count as 0 and 1 in the aggregates
"""

import dataclasses
import math
from collections import Counter
from pathlib import Path

from rlcompare.cli import keys
from rlcompare.errors import InputError
from rlcompare.readers import columns, numbers, sheets
from rlcompare.readers.records import Notes
from rlcompare.report import collect, publish
from rlcompare.report.suite import Suite
from rlcompare.report.summary import Summary
from rlcompare.report.terminal import name_tables, new_console, say, short_path, show_suite, show_summary
from rlcompare.study.files import digest, read_json
from rlcompare.study.study import Study


def _result_folders(folder: Path) -> list[Path]:
    stored = read_json(folder / "decisions.json")
    if stored is not None and isinstance(stored.get("envs"), dict):
        return [folder / "envs" / Path(str(name)).name for name in stored["envs"].values()]
    if stored is not None or (folder / "design.json").exists():
        return [folder]
    return sorted(path.parent for path in folder.glob("*/design.json")) or [folder]


def _load(folder: Path) -> tuple[Summary, publish.Curves]:
    """A study is replayed from its runs; one that was copied without them still has its tables."""
    try:
        study = Study.open(folder)
    except InputError:
        return Summary.load(folder), publish.stored_curves(folder)
    return collect.summarise(study, list(collect.attempt_rows(study)), store=False), collect.curves(study)


def _scales(path: Path, envs: list[str]) -> dict[str, list[float]]:
    if not path.is_file():
        raise InputError(f"normalize={path} is not a file.")
    sheet = sheets.from_file(path, Notes())
    env, low, high = (columns.named(sheet, title) for title in ("env", "low", "high"))
    if env is None or low is None or high is None:
        raise InputError(f"{path} needs the columns env, low and high. {columns.listing(sheet)}")
    lines = [line for line, _ in sheet.rows]
    ends = numbers.parse(sheet.cells(low) + sheet.cells(high), lines * 2, str(path), sheet.delimiter, None)
    scales = {name: ends[i :: len(lines)] for i, name in enumerate(sheet.cells(env))}
    for name in envs:
        if name not in scales or not all(map(math.isfinite, scales[name])) or scales[name][0] == scales[name][1]:
            raise InputError(f"{path} needs a row for the env {name}, with two different scores.")
    return scales


def _labelled(summaries: list[Summary], folders: list[Path]) -> list[Summary]:
    """Each needs a name of its own in a suite."""
    times = Counter(summary.env for summary in summaries)
    names = [folder.name for folder in folders]
    names = names if len(set(names)) == len(names) else [short_path(folder) for folder in folders]
    return [
        s if s.env and times[s.env] == 1 else dataclasses.replace(s, env=f"{s.env} ({name})" if s.env else name)
        for s, name in zip(summaries, names, strict=True)
    ]


def main(words: list[str]) -> None:
    arguments, console = keys.parse("report", words, ["out", "normalize"]), new_console()
    if not arguments.paths:
        raise InputError("Usage: rlcompare report DIR... [out=FOLDER]. See rlcompare report --help.")
    folders = list(dict.fromkeys(found.resolve() for path in arguments.paths for found in _result_folders(path)))
    loaded = [_load(folder) for folder in folders]
    summaries, curves = [summary for summary, _ in loaded], [drawn for _, drawn in loaded]
    summaries = _labelled(summaries, folders) if len(folders) > 1 else summaries
    home = folders[0] if len(folders) == 1 else arguments.paths[0].resolve()
    stored = read_json(home / "decisions.json") if len(arguments.paths) == 1 else None
    scales = (stored or {}).get("scales")
    if table := arguments.keys.get("normalize"):
        scales = _scales(Path(table), [summary.env for summary in summaries])
    out = arguments.keys.get("out")
    if (stored is not None or len(folders) == 1) and (out is None or keys.folder("out", out) == home):
        out = keys.folder("DIR", home)
    else:
        out = keys.output_folder(out or f"results/suite_{digest(list(map(str, folders)))[:8]}", [])
        if out in folders:
            raise InputError(f"{out} holds one of the results to report on. Choose another out=FOLDER.")
    suite = Suite(summaries, scales or {})
    if len(summaries) > 1:
        show_suite(console, suite)
    else:
        show_summary(console, summaries[0])
    publish.write_analysis(suite, curves, out)
    name_tables(console, out)
    say(console, publish.pages(suite, curves, out))
