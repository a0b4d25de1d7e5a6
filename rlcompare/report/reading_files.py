"""Build reading.yaml and skipped.csv, which say how an analysis read the user's files."""

import os
from pathlib import Path

from rlcompare.evidence.scores_csv import to_csv
from rlcompare.readers.scores import Reading, Unread
from rlcompare.readers.stated import rules
from rlcompare.report.documents import Files

READING, SKIPPED = "reading.yaml", "skipped.csv"
HOW_TO_USE = "Patterns start from the folder that was given, and docs/reading.md describes the keys."
EXACT = (
    f"This is how rlcompare read the files. To change or to pin that, edit this file and add reading=FILE. {HOW_TO_USE}"
)
INEXACT = (
    "rlcompare could not put all that it understood into rules, so these do NOT give the scores in scores.csv. "
    f"Check and complete them before you use them with reading=FILE. {HOW_TO_USE}"
)


def draft(refusal: Unread) -> str:
    """Return the text of a draft reading.yaml, headed by the error that stopped the reading."""
    heading = f"This is a draft. Complete it, delete the rules that you do not want, and add reading=FILE. {HOW_TO_USE}"
    return rules.dump(refusal.draft, f"{heading} rlcompare stopped with this message: {str(refusal)[:600]}")


def documents(reading: Reading, given: str | None, out: Path) -> Files:
    """Return reading.yaml and skipped.csv for an analysis in `out`, where they are needed.

    `given` is the user's own file, which `reading=` names. It is copied to reading.yaml, and is never overwritten.
    """
    files: Files = {}
    if given is not None:
        path = Path(given).expanduser()
        if not ((out / READING).exists() and os.path.samefile(path, out / READING)):
            files[READING] = path.read_bytes()
    elif reading.rules is not None:
        stated, is_exact = reading.rules()
        files[READING] = rules.dump(stated, EXACT if is_exact else INEXACT)
    if reading.skipped or (out / SKIPPED).exists():
        files[SKIPPED] = to_csv(["place", "reason"], reading.skipped)
    return files
