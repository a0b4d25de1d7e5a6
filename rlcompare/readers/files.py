"""Find the files under some paths."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from rlcompare.errors import InputError
from rlcompare.readers import patterns
from rlcompare.readers.options import Options
from rlcompare.readers.records import Notes

MOST_DEPTH = 40
NOT_A_SCORE_FILE = "it is not a score file"
OF_A_ROOT = ("tested", "extensions", "sweeps", "tensorboard", "functions")
OTHER_FILES = frozenset(
    [
        ".py",
        ".pyc",
        ".ipynb",
        ".md",
        ".yml",
        ".yaml",
        ".toml",
        ".png",
        ".jpg",
        ".jpeg",
        ".svg",
        ".eps",
        ".pdf",
        ".gif",
        ".mp4",
        ".pt",
        ".pth",
        ".ckpt",
        ".pkl",
        ".pickle",
        ".h5",
        ".onnx",
        ".safetensors",
        ".log",
        ".out",
        ".err",
        ".sh",
        ".html",
        ".tex",
        ".gin",
        ".ini",
        ".cfg",
        ".patch",
        ".diff",
        ".wandb",
    ]
)


def natural(text: str) -> list[tuple[str, int]]:
    """Return a sort key that puts run_2 before run_10."""
    return [(word, int(digits or -1)) for word, digits in re.findall(r"(\D*)(\d{0,30})", text)]


def _walk(folder: Path, notes: Notes, seen: set[str], depth: int, skipped: frozenset[str]) -> Iterator[Path]:
    if depth > MOST_DEPTH:
        raise InputError(f"{folder}: folders are nested more than {MOST_DEPTH} deep.")
    if (real := os.path.realpath(folder)) in seen:
        return notes.skip(folder, "it was given twice")
    seen.add(real)
    entries = sorted((name for name in os.listdir(folder) if not name.startswith((".", "~$"))), key=natural)
    if "decisions.json" in entries and "scores.csv" in entries:
        if "design.json" in entries or not depth:
            yield folder / "scores.csv"
        else:
            notes.skip(folder, "it holds the output of an earlier analysis")
        return
    if entries == ["reading.yaml"] and depth:
        return  # It is the draft that an earlier analysis left.
    if {"search.json", "settings.json", "trials.csv"} <= set(entries):
        return notes.skip(folder, "it holds a search, whose runs chose the settings and so cannot test them")
    if "recipe.json" in entries or (folder.name in OF_A_ROOT and (folder.parent / "runs").is_dir()):
        return notes.skip(folder, "it is part of rlcompare's store; its studies' scores.csv are read instead")
    for path in (folder / name for name in entries):
        if path.is_dir():
            yield from _walk(path, notes, seen, depth + 1, skipped)
        elif path.suffix.lower() in skipped or not path.is_file():
            notes.skip(path, NOT_A_SCORE_FILE)
        else:
            yield path


def base_of(paths: Iterable[Path]) -> Path:
    """Return the folder from which patterns start. It is the nearest one that holds all the paths that were given."""
    return Path(os.path.commonpath([os.path.abspath(path if path.is_dir() else path.parent) for path in paths]))


def relative_parts(path: Path, base: Path) -> tuple[str, ...]:
    return Path(os.path.abspath(path)).parts[len(base.parts) :]


def from_the_base(excluded: Sequence[str], paths: Sequence[Path]) -> list[str]:
    """Convert the excluded paths that are relative to the working folder into patterns, and leave other patterns alone.

    This lets the user copy a path from a message into `exclude`.
    """
    base = base_of(paths)

    def as_a_pattern(text: str) -> str:
        path = Path(os.path.abspath(text))
        if path.exists() and base in path.parents and not (base / text).exists():
            return patterns.literal(path.relative_to(base).as_posix())
        return text.removeprefix("./")

    return list(map(as_a_pattern, excluded))


def find(paths: Sequence[Path], notes: Notes, options: Options) -> dict[Path, bool]:
    """Return the files to read, each with whether the user named it directly."""
    found = dict(_each_file(paths, notes, frozenset() if options.reading else OTHER_FILES))
    base = base_of(paths)
    for pattern in options.excluded:
        parts = {path: relative_parts(path, base) for path in [*found, *(Path(place) for place, _ in notes.skipped)]}
        named = [path for path in parts if patterns.is_excluded([pattern], parts[path])]
        if not named:
            raise InputError(f"exclude lists {pattern}, which matches nothing under {base}.")
        for path in filter(found.__contains__, named):
            del found[path]
            notes.excluded.append(parts[path])
            notes.skip(path, "exclude names it")
    return found


def _each_file(paths: Iterable[Path], notes: Notes, skipped: frozenset[str]) -> Iterator[tuple[Path, bool]]:
    """Yield each file once, with whether the user named it directly.

    Within a folder, files whose extension is in `skipped` are left out. The paths keep the order in which they were
    given, except that 2.csv comes before 10.csv.
    """
    kin: dict[str, list[Path]] = {}
    for path in paths:
        if not path.is_dir() and not path.is_file():
            raise InputError(f"{path} is not a file or a folder.")
        kin.setdefault(re.sub(r"\d+", "#", str(path)), []).append(path)
    seen: set[str] = set()
    for path in (path for group in kin.values() for path in sorted(group, key=lambda path: natural(str(path)))):
        for file in _walk(path, notes, seen, 0, skipped) if path.is_dir() else [path]:
            if (real := os.path.realpath(file)) in seen:
                notes.skip(file, "it was given twice")
            else:
                seen.add(real)
                yield file, file == path
