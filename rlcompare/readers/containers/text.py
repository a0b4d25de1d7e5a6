"""Read a file as text, in any of the encodings that spreadsheets save. Files under gzip are unpacked."""

import codecs
import gzip
import unicodedata
import zlib
from pathlib import Path

from rlcompare.errors import InputError
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.readers.records import Notes, NotScores

MOST_BYTES = 1_000_000_000  # This limits the size of a file, and of an archive once it is unpacked.
GZIP = b"\x1f\x8b"
CHUNK = 1 << 24
NOT_TEXT = "it is not text in UTF-8, UTF-16 or Windows-1252"
MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def check_size(path: Path, size: int, verb: str) -> None:
    if size > MOST_BYTES:
        raise InputError(f"{path}: it {verb} {size:,} bytes or more, and the limit is {MOST_BYTES:,}.")


def _unpacked(path: Path, size: int) -> bytes:
    try:
        with gzip.open(path) as file:
            if size < 0:  # Measure first, so that a file past the limit is never held in memory.
                while file.read(CHUNK):
                    check_size(path, file.tell(), "unpacks to")
                file.seek(0)
            return file.read(size)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: it is a gzip file that is damaged or cut short.") from None


def read_bytes(path: Path, size: int = -1) -> bytes:
    """Return the first `size` bytes of a file, or all of them by default. A gzip file is unpacked first."""
    with path.open("rb") as file:
        if file.read(2) == GZIP:
            return _unpacked(path, size)
        if size < 0:
            check_size(path, path.stat().st_size, "has")
        file.seek(0)
        return file.read(size)


def _in_one_form(text: str) -> str:
    """Return the text in a single Unicode normal form: unchanged if it is all NFD, and otherwise as NFC.

    A letter such as é may be one character or two, and a file that has both forms means the same by them.
    """
    return text if unicodedata.is_normalized("NFD", text) else unicodedata.normalize("NFC", text)


def decode(data: bytes, name: str, notes: Notes) -> str:
    encoding = next((encoding for mark, encoding in MARKS.items() if data.startswith(mark)), None)
    start = data[:200]
    if encoding is None and start and start.count(0) >= len(start) / 3:  # So many zero bytes suggest UTF-16.
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    attempts = [encoding] if encoding else ["utf-8", "cp1252"]
    for attempt in attempts:
        try:
            text = data.decode(attempt)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if attempt == "cp1252":
                notes.caveats.append(Caveat(Kind.GUESSED_ENCODING, subjects=(name,)))
            return _in_one_form(text.lstrip("\ufeff").rstrip("\x1a"))
    raise NotScores(name, NOT_TEXT)


def read_text(path: Path, notes: Notes) -> str:
    return decode(read_bytes(path), str(path), notes)
