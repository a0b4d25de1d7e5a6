"""Open a user's file, and tell its format from its first bytes."""

import functools
import os
import re
from dataclasses import dataclass
from pathlib import Path

from rlcompare.readers.containers import binary, sheets, text, trees
from rlcompare.readers.options import Options
from rlcompare.readers.records import Hint, Notes, NotScores, Parts

HEAD_BYTES = 20_000
PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")


def parts_of(path: Path) -> Parts:
    """Return the folders of a file's absolute path, followed by its name without the extension or .gz.

    An extension must start with a letter, so the name ppo_lr0.01 is kept whole.
    """
    stem = re.sub(r"(?<=.)(\.[A-Za-z][A-Za-z0-9]{0,7})?(\.gz)?$", "", path.name, count=1)
    return *Path(os.path.abspath(path)).parent.parts, stem


@dataclass
class File:
    """A user's file that is being read.

    `among_agents` says whether something outside the file could name its agent, as when the paths of the files differ
    in names.
    """

    path: Path
    options: Options
    notes: Notes
    hint: Hint = Hint.NONE
    among_agents: bool = False

    @functools.cached_property
    def parts(self) -> Parts:
        return parts_of(self.path)

    @property
    def stem(self) -> str:
        return self.parts[-1]

    @functools.cached_property
    def start(self) -> bytes:
        return text.read_bytes(self.path, HEAD_BYTES)

    @functools.cached_property
    def head(self) -> str:
        """The ASCII characters at the start of the file, whatever its encoding."""
        return self.start.replace(b"\0", b"").decode("ascii", errors="ignore").lstrip()

    @property
    def top(self) -> str:
        """The first six lines, in lower case and joined by spaces. Any header is expected among them."""
        return " ".join(self.head.lower().splitlines()[:6])

    @property
    def is_zip(self) -> bool:
        return self.start.startswith(b"PK\x03\x04")

    def text(self) -> str:
        return text.read_text(self.path, self.notes)

    def sheet(self) -> sheets.Sheet:
        return sheets.from_text(self.text(), str(self.path), self.notes)

    def open(self) -> trees.Tree:
        """Read the file as a sheet or as a tree, according to its format."""
        if self.start.startswith(PICKLES):
            raise NotScores(self.path, binary.PICKLE_ADVICE)
        if self.start.startswith(b"\xd0\xcf\x11\xe0"):
            raise NotScores(self.path, "it is in Excel's old format. Save it as .xlsx or .csv")
        if self.start.startswith(b"version https://git-lfs"):
            raise NotScores(self.path, "it is only a pointer of Git LFS; git lfs pull fetches its content")
        if self.start.startswith(b"\x93NUMPY"):
            return binary.array(self.path)
        if self.start.startswith(b"PAR1\x15"):
            return binary.parquet(self.path)
        if self.is_zip or self.path.suffix == ".npz":
            return self._archive()
        if 0 < self.start.count(0) < len(self.start) / 3 and not self.start.startswith(tuple(text.MARKS)):
            raise NotScores(self.path, text.NOT_TEXT)  # This avoids reading all of, say, a checkpoint.
        content = self.text()
        if trees.looks_like_json(content):
            return trees.from_json(content, str(self.path), self.notes)
        return sheets.from_text(content, str(self.path), self.notes)

    def _archive(self) -> trees.Tree:
        members = binary.archive_names(self.path)
        if "xl/workbook.xml" in members:
            return binary.workbook(self.path, self.notes)
        if not members or not all(member.endswith(".npy") for member in members):
            raise NotScores(self.path, "it is an archive of something other than scores")
        return binary.arrays(self.path, self.notes)
