"""Read tables into columns of text cells, whichever delimiter and layout a spreadsheet saved them with."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from rlcompare.errors import InputError
from rlcompare.readers.containers import numbers
from rlcompare.readers.containers.numbers import is_value
from rlcompare.readers.records import NoNumbers, Notes

SAMPLE_ROWS = 40
MOST_COLUMNS = 100_000
CHUNK_ROWS = 20_000

Row = tuple[int, list[str]]  # A row's line number and its cells.


@dataclass
class Sheet:
    """A table as columns of text cells. The cells are stripped, and no row is blank.

    If the table has no header, `titled` is false and the titles are "column 1", "column 2" and so on.
    """

    name: str
    header: list[str]
    columns: list[list[str]]
    lines: list[int]
    delimiter: str = ","
    titled: bool = True
    cut_short: bool = False  # Whether the file ends in the middle of its last row.
    _rough: dict[int, np.ndarray | None] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return f"{self.name}, line {self.lines[row]}"

    def take(self, rows: Sequence[int]) -> "Sheet":
        columns = [[column[row] for row in rows] for column in self.columns]
        return Sheet(self.name, self.header, columns, [self.lines[row] for row in rows], self.delimiter, self.titled)

    def rough(self, column: int) -> np.ndarray | None:
        """Parse a column as steps or counts, with NaN for an empty cell.

        Returns None if the column holds text or is all empty.
        """
        if column not in self._rough:
            self._rough[column] = numbers.rough(self.columns[column], self.delimiter)
        return self._rough[column]

    def scores(self, column: int, decimal: str | None) -> np.ndarray:
        return numbers.parse(self.columns[column], self.lines, self.name, self.delimiter, decimal)


def _rows(text: str, delimiter: str, name: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if any(stripped := list(map(str.strip, cells))):
                yield line, stripped
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}. Look for a quotation mark that is not closed.") from None


def _is_spaced(lines: list[str]) -> bool:
    """Tell whether spaces separate the columns, as in a file from numpy.savetxt.

    A space may also group thousands, so a line that reads as one number counts against that.
    """
    body = lines[1:] if len(lines) > 1 else lines  # The first of several lines may be a header.
    rows, width = [line.split() for line in body], len(lines[0].split())
    return (
        width > 1
        and all(len(cells) == width for cells in rows)
        and all(any(map(numbers.is_number, cells)) for cells in rows)
        and not any(map(numbers.is_number, body))
    )


def _delimiter(text: str, name: str) -> str:
    """Guess a table's delimiter from its first lines.

    The comma is tried last, since commas also occur within numbers and titles.
    """
    lines = [line.strip(" ") for line in text[:300_000].splitlines() if line.strip() and line[0] != "#"]
    if len(text) > 300_000 and len(lines) > 1:
        lines.pop()  # The slice above may have cut this line short.
    lines = lines[:SAMPLE_ROWS]
    sample = "\n".join(lines)
    for delimiter in "\t;|":
        if delimiter not in sample:
            continue
        try:
            rows = [cells for _, cells in _rows(sample, delimiter, name)]
        except InputError:
            continue
        split = [cells for cells in rows if len(cells) > 1]
        if 2 * len(split) > len(rows) and any(is_value(cell) for cells in split for cell in cells if cell):
            return delimiter
    if "," not in sample:
        return " " if lines and _is_spaced(lines) else ","
    if '"' in sample:
        return ","
    # If the header has one column, or there is no header, a comma is part of a number. A tab keeps such a line whole.
    is_list = re.search(r"\.txt(\.gz)?$", name, re.IGNORECASE) and all(map(numbers.is_number, lines[:2]))
    return "\t" if all(map(is_value, lines[1:])) and ("," not in lines[0] or is_list) else ","


def from_text(text: str, name: str, notes: Notes) -> Sheet:
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        text = text[declared.end() :]
    delimiter = declared[1] if declared else _delimiter(text, name)
    sheet = from_rows(name, _rows(text, delimiter, name), delimiter, notes)
    last_line = text[text.rfind("\n") + 1 :]
    sheet.cut_short = bool(last_line.strip()) and last_line.count(delimiter) < len(sheet.header) - 1
    return sheet


def _header_position(sample: list[Row]) -> int | None:
    """Return the position of the header among the sampled rows, or None if the table has no header.

    The header is the first row that names about as many columns as the rows below it fill. A caption above the table
    fills fewer.
    """
    filled = [sum(map(bool, cells)) for _, cells in sample]
    for i, (_, cells) in enumerate(sample):
        below = max(filled[i + 1 :], default=0)
        if cells[0].startswith("#") and (len(cells[0]) > 1 or filled[i] == 1):
            continue
        if all(map(is_value, cells)) and cells[0]:
            return None
        numbers_follow = any(map(is_value, filter(None, sample[i + 1][1]))) if sample[i + 1 :] else False
        unnamed = len(cells) > 1 and not cells[0]
        if (numbers_follow and filled[i] >= min(2, below - unnamed)) or (filled[i] >= max(2, below) and below):
            return None if _is_like_the_rest(cells, sample[i + 1 :]) else i
    return None


def _is_like_the_rest(cells: list[str], below: list[Row]) -> bool:
    """Tell whether a row with text in it is data rather than a header.

    It is data if it has numbers and its text recurs in the same columns below, or if it is a name followed by scores.
    """
    texts = [(i, cell) for i, cell in enumerate(cells) if not is_value(cell)]
    if len(cells) > 3 and texts == [(0, cells[0])] and all(re.fullmatch(r"-?\d{2,}\.\d+", cell) for cell in cells[1:]):
        return True  # The row is a name followed by scores.
    has_numbers = any(map(numbers.is_number, cells))
    return has_numbers and bool(texts) and all(any(row[i : i + 1] == [cell] for _, row in below) for i, cell in texts)


def _columns(name: str, rows: Iterable[Row], header: Row, delimiter: str) -> tuple[list[list[str]], list[int]]:
    top, titles = header
    width, rest = len(titles), iter(rows)
    columns: list[list[str]] = [[] for _ in titles]
    lines: list[int] = []
    while chunk := list(itertools.islice(rest, CHUNK_ROWS)):
        for line, cells in chunk:
            if len(cells) != width:
                if any(cells[width:]):
                    raise InputError(
                        f"{name}, line {line}: it has more cells than the {width} of the header on line {top}. A "
                        f"number or a name that holds {delimiter!r} needs quotation marks."
                    )
                cells[:] = (cells + [""] * width)[:width]
        kept = [row for row in chunk if row[1] != titles]  # Files that were joined repeat the header.
        lines += [line for line, _ in kept]
        for column, cells_below in zip(columns, zip(*(cells for _, cells in kept), strict=True), strict=False):
            shared: dict[str, str] = {}  # Equal cells share their memory.
            column += map(shared.setdefault, cells_below, cells_below)
    return columns, lines


def from_rows(name: str, source: Iterable[Row], delimiter: str, notes: Notes) -> Sheet:
    rest = iter(source)
    sample = list(itertools.islice(rest, SAMPLE_ROWS))
    if not any(is_value(cell) for _, cells in sample for cell in cells if cell):
        raise NoNumbers(name, "it holds no numbers")
    position = _header_position(sample)
    if position is None:
        rows = [row for row in itertools.chain(sample, rest) if not row[1][0].startswith("#")]
        top, header = 0, [""] * max((len(cells) for _, cells in rows), default=1)
    else:
        for line, cells in sample[:position]:
            if not cells[0].startswith("#"):
                notes.skip(f"{name}, line {line}", "it stands above the header")
        top, header = sample[position]
    if len(header) > MOST_COLUMNS:
        raise InputError(f"{name}: {len(header):,} columns are too many; the limit is {MOST_COLUMNS:,}.")
    body = rows if position is None else itertools.chain(sample[position + 1 :], rest)
    columns, lines = _columns(name, body, (top, header), delimiter)
    kept = [i for i, title in enumerate(header) if title or any(columns[i])]  # Margins of empty columns are dropped.
    titles = [f"column {place + 1}" if position is None else header[i] for place, i in enumerate(kept)]
    return Sheet(name, titles, [columns[i] for i in kept], lines, delimiter, titled=position is not None)
