"""Which files in a folder rlcompare wrote.

The lists in .written/ hold the hash of every file as it was written, so a file that someone has edited since is theirs.
Each process has a list of its own, since SLURM tasks on many machines write the same tables.
"""

import re
import struct
from pathlib import Path

import msgspec
from msgspec import Struct

from rlcompare.evidence import decisions_json
from rlcompare.evidence.design import design_if_sound
from rlcompare.evidence.encoding import digest_bytes, read_if_sound
from rlcompare.evidence.scores_csv import FORMAT_1_COLUMNS

LISTS = ".written"
PIXELS_PER_METRE = 6693  # The figures' 170 dpi.
# How the files of a folder with no list begin, or what they hold. Format 1 kept no list.
SIGNATURES = {
    "scores.csv": rb"\A" + ",".join(FORMAT_1_COLUMNS).encode() + rb"(,maximize,meaning)?\n",
    "decisions.csv": rb"\A" + ",".join(decisions_json.PAIR_COLUMNS).encode() + rb"\n",
    "attempts.csv": rb"\Aagent,run,outcome,detail,score,cpu_seconds,needed,log\n",
    "decisions.json": rb'\A\{\n "format": \d+,\n "finished": ',
    "curves.json": rb'\A\{\s*"format": ?\d+,\s*"curves":',
    "decisions.md": rb"\n\| (Env \| )?Agent A \| Agent B \| A is \| Runs \|",
    "decisions.tex": rb"\A% Use \\input in a paper(.|\n)*\\rlcompareend\n\Z",
    "report.html": rb"\A<!doctype html>(.|\n){0,400}<title>rlcompare: ",
    "rliable.json": rb'\A\{"[^\n]*\]\}\}\Z',
    "rliable.npz": rb"\APK\x03\x04(.|\n){6}\x00\x00!\x00",  # Its members have no date.
    "studies.csv": rb"\Astudy,state,env,agent_a,",
    "studies.md": rb"\A\*\*All studies of the sweep\*\*",
}


class Written(Struct, frozen=True):
    files: dict[str, list[str]]


def _has_our_signature(name: str, content: bytes) -> bool:
    if name.endswith(".png"):
        resolution = b"pHYs" + struct.pack(">II", PIXELS_PER_METRE, PIXELS_PER_METRE)
        return b"Matplotlib" in content[:200] and resolution in content[:300]
    if name.endswith(".pdf"):
        return b"Matplotlib" in content and b"/CreationDate" not in content
    return name in SIGNATURES and re.search(SIGNATURES[name], content) is not None


class Ownership:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def lists(self) -> dict[Path, Written]:
        found = {path: read_if_sound(path, Written) for path in (self._folder / LISTS).glob("*.json")}
        return {path: written for path, written in found.items() if written is not None}

    def _holds_our_results(self) -> bool:
        """A table that was copied into the user's own folder is the user's, whoever wrote it."""
        if design_if_sound(self._folder) or (self._folder / "studies.md").exists():
            return True
        index = read_if_sound(self._folder / "decisions.json", decisions_json.Index)
        damaged = index is None and (self._folder / "decisions.json").exists()
        return index is not None or (damaged and (self._folder / "decisions.csv").exists())

    def sort(self, names: list[str]) -> tuple[dict[str, str], list[str]]:
        """Of the names that are taken: the hashes of rlcompare's files, and the names of the others."""
        contents, foreign = {}, []
        for name in names:
            path = self._folder / name
            if path.is_symlink() or path.is_dir() or path.parent.is_file():
                foreign.append(name)
            elif path.exists():
                contents[name] = path.read_bytes()
        lists = self.lists().values() if contents else []  # After the files: a writer lists a file before it writes it.
        unlisted_but_ours = bool(contents) and not lists and self._holds_our_results()
        ours = {}
        for name, content in contents.items():
            digest, listed = digest_bytes(content), [each for own in lists for each in own.files.get(name, ())]
            is_recognised = unlisted_but_ours and _has_our_signature(name, content)
            is_ruined = (bool(listed) or unlisted_but_ours) and _is_ruined(name, content)
            if digest in listed or is_recognised or is_ruined:
                ours[name] = digest
            else:
                foreign.append(name)
        return ours, foreign


def _is_ruined(name: str, content: bytes) -> bool:
    """Emptied or cut short, as by a crash or a full disk: nobody's work is in it."""
    if not content.strip(b"\0 \n"):
        return True
    if name not in ("decisions.json", "curves.json"):
        return False
    try:
        msgspec.json.decode(content)
    except (msgspec.DecodeError, ValueError):
        return True
    return _has_our_signature(name, content) or content.strip() in (b"{}", b"[]")
