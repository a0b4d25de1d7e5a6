"""Find the files under some paths, and recognise each by its content."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from rlcompare.errors import InputError
from rlcompare.readers import columns, exports, long, names, sheets, wide
from rlcompare.readers.records import MOST_BYTES, Notes, NotScores, Options, Record

MOST_DEPTH = 40
OTHER_FILES = (
    ".py .pyc .ipynb .md .yml .yaml .toml .png .jpg .pdf .gif .mp4 .pt .pth .ckpt .pkl .log .out .err .sh .html .tex"
)


def _walk(folder: Path, notes: Notes, seen: set[str], depth: int) -> Iterator[Path]:
    if depth > MOST_DEPTH:
        raise InputError(f"{folder}: folders are nested more than {MOST_DEPTH} deep.")
    if (real := os.path.realpath(folder)) in seen:
        return notes.skip(folder, "it was given twice")
    seen.add(real)
    entries = sorted((name for name in os.listdir(folder) if not name.startswith((".", "~$"))), key=names.natural)
    if "decisions.json" in entries and "scores.csv" in entries:
        if "design.json" in entries or not depth:
            yield folder / "scores.csv"
        else:
            notes.skip(folder, "it holds the output of an earlier analysis")
        return
    if "recipe.json" in entries or (folder.name in ("tested", "sweeps") and (folder.parent / "runs").is_dir()):
        return notes.skip(folder, "it is part of rlcompare's store; its studies' scores.csv are read instead")
    for path in (folder / name for name in entries):
        if path.is_dir():
            yield from _walk(path, notes, seen, depth + 1)
        elif path.suffix.lower() in OTHER_FILES.split() or not path.is_file():
            if path.name != "args.yml":
                notes.skip(path, "it is not a score file")
        else:
            yield path


def find(paths: Iterable[Path], notes: Notes) -> Iterator[tuple[Path, bool]]:
    """Each file once, and whether it was named itself. Paths keep their order, but 2.csv comes before 10.csv."""
    kin: dict[str, list[Path]] = {}
    for path in paths:
        if not path.is_dir() and not path.is_file():
            raise InputError(f"{path} is not a file or a folder.")
        kin.setdefault(re.sub(r"\d+", "#", str(path)), []).append(path)
    seen: set[str] = set()
    for path in (path for group in kin.values() for path in sorted(group, key=lambda path: names.natural(str(path)))):
        for file in _walk(path, notes, seen, 0) if path.is_dir() else [path]:
            if (real := os.path.realpath(file)) in seen:
                notes.skip(file, "it was given twice")
            else:
                seen.add(real)
                yield file, file == path


def kind_of(path: Path) -> str:
    """A key of `runs.LOADERS` for the log of one run; otherwise npz, xlsx or text."""
    with path.open("rb") as file:
        head = file.read(100)
    if head.startswith((b"\x93NUMPY", b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")):
        raise NotScores(f"{path}: {exports.PICKLE_ADVICE}")
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise NotScores(f"{path}: it is in Excel's old format. Save it as .xlsx or .csv.")
    is_zip = head.startswith(b"PK\x03\x04")
    if (size := path.stat().st_size) > MOST_BYTES:
        raise NotScores(f"{path}: it has {size:,} bytes, and the limit is {MOST_BYTES:,}.")
    if (is_zip and b"timesteps.npy" in head) or (path.name == "evaluations.npz" and not is_zip):
        return "evaluations"
    if is_zip:
        members = sheets.archive_names(path)
        if "xl/workbook.xml" in members:
            return "xlsx"
        if not members or not all(member.endswith(".npy") for member in members):
            raise NotScores(f"{path}: it is an archive of something other than scores.")
        return "evaluations" if "timesteps.npy" in members else "npz"
    if b"brain.Event:" in head:
        return "events"
    top = "".join(sheets.head_of(path).lower().splitlines()[:6])
    if re.search(r'#\s*\{.*"t_start"', top):
        return "monitor"
    if "time/total_timesteps" in top and not re.search(r'\b(name|agent|algo)"?[,;\t]| - ', top):
        return "progress"
    return "export" if re.search(r"wall[ _]time\W+step\W+value", top) else "text"


def read_sheet(sheet: sheets.Sheet, options: Options, notes: Notes) -> list[Record]:
    if not sheet.rows:
        raise NotScores(f"{sheet.name}: it has no rows below its header.")
    if exports.is_wandb_chart(sheet):
        return exports.wandb_chart(sheet, options)
    if not sheet.header or (len(sheet.header) == 1 and sheet.name.lower().endswith(".txt")):
        return wide.read_list(sheet, options, notes)
    agent, score = (columns.find(sheet, role, options) for role in ("agent", "score"))
    # A column of numbers named `model` is an agent's scores.
    has_agent = agent is not None and (score is not None or not all(map(sheets.is_value, sheet.cells(agent))))
    if has_agent or score is not None or long.is_wandb_table(sheet):
        return long.LongTable(sheet, options, notes).records()
    return wide.read_wide(sheet, options, notes)


def read_file(path: Path, kind: str, options: Options, notes: Notes) -> list[Record]:
    if kind == "npz":
        return exports.rliable_npz(path)
    if kind == "xlsx":
        return read_sheet(sheets.from_workbook(path, notes), options, notes)
    text = sheets.decode(path.read_bytes(), str(path), notes)
    if re.match(r'\s*(\{\s*["}]|\[\s*[\[{])', text):
        return exports.from_json(text, str(path), options)
    return read_sheet(sheets.from_text(text, str(path), notes), options, notes)
