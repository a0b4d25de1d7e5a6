"""Tell which files in a folder rlcompare wrote, and so may replace.

The lists in .written/ hold the hash of every file as it was written, so a file that someone has edited since counts as
theirs. Each process has a list of its own, since SLURM tasks on many machines write the same tables.
"""

from pathlib import Path

import msgspec
from msgspec import Struct

from rlcompare.evidence import decisions_json
from rlcompare.spec.encoding import digest_bytes, read_if_sound
from rlcompare.store.earlier_formats import has_our_signature
from rlcompare.store.studies import design_if_sound

LISTS = ".written"


class Written(Struct, frozen=True):
    files: dict[str, list[str]]


class Ownership:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def lists(self) -> dict[Path, Written]:
        found = {path: read_if_sound(path, Written) for path in (self._folder / LISTS).glob("*.json")}
        return {path: written for path, written in found.items() if written is not None}

    def _holds_our_results(self) -> bool:
        """Tell whether this is one of rlcompare's output folders.

        In any other folder a table belongs to the user, even if it is a copy of one that rlcompare wrote.
        """
        if design_if_sound(self._folder) or (self._folder / "studies.md").exists():
            return True
        index = read_if_sound(self._folder / "decisions.json", decisions_json.Index)
        damaged = index is None and (self._folder / "decisions.json").exists()
        return index is not None or (damaged and (self._folder / "decisions.csv").exists())

    def sort(self, names: list[str]) -> tuple[dict[str, str], list[str]]:
        """Sort the named files that exist into rlcompare's own and the others.

        Returns the hashes of rlcompare's files by name, and a list of the other names.
        """
        contents, foreign = {}, []
        for name in names:
            path = self._folder / name
            if path.is_symlink() or path.is_dir() or path.parent.is_file():
                foreign.append(name)
            elif path.exists():
                contents[name] = path.read_bytes()
        # Read the lists after the files. A writer lists a file before writing it, so they cover all that was read.
        lists = self.lists().values() if contents else []
        unlisted_but_ours = bool(contents) and not lists and self._holds_our_results()
        ours = {}
        for name, content in contents.items():
            digest, listed = digest_bytes(content), [each for own in lists for each in own.files.get(name, ())]
            is_recognised = unlisted_but_ours and has_our_signature(name, content)
            is_ruined = (bool(listed) or unlisted_but_ours) and _is_ruined(name, content)
            if digest in listed or is_recognised or is_ruined:
                ours[name] = digest
            else:
                foreign.append(name)
        return ours, foreign


def _is_ruined(name: str, content: bytes) -> bool:
    """Tell whether a file was emptied or cut short, as by a crash or a full disk, and so holds nobody's work."""
    if not content.strip(b"\0 \n"):
        return True
    if name not in ("decisions.json", "curves.json"):
        return False
    try:
        msgspec.json.decode(content)
    except (msgspec.DecodeError, ValueError):
        return True
    return has_our_signature(name, content) or content.strip() in (b"{}", b"[]")
