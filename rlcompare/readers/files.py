"""Find the files under some paths."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from rlcompare.errors import InputError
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
    """A key that puts run_2 before run_10."""
    return [(word, int(digits or -1)) for word, digits in re.findall(r"(\D*)(\d{0,30})", text)]


def _walk(folder: Path, notes: Notes, seen: set[str], depth: int) -> Iterator[Path]:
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
    if {"search.json", "settings.json", "trials.csv"} <= set(entries):
        return notes.skip(folder, "it holds a search, whose runs chose the settings and so cannot test them")
    if "recipe.json" in entries or (folder.name in OF_A_ROOT and (folder.parent / "runs").is_dir()):
        return notes.skip(folder, "it is part of rlcompare's store; its studies' scores.csv are read instead")
    for path in (folder / name for name in entries):
        if path.is_dir():
            yield from _walk(path, notes, seen, depth + 1)
        elif path.suffix.lower() in OTHER_FILES or not path.is_file():
            notes.skip(path, NOT_A_SCORE_FILE)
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
    for path in (path for group in kin.values() for path in sorted(group, key=lambda path: natural(str(path)))):
        for file in _walk(path, notes, seen, 0) if path.is_dir() else [path]:
            if (real := os.path.realpath(file)) in seen:
                notes.skip(file, "it was given twice")
            else:
                seen.add(real)
                yield file, file == path
