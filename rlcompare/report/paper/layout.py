"""Lay out a table in LaTeX so that it fits one column or two. Widths are estimates, in characters."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from rlcompare.report.latex import latex_text

COLUMN_WIDTH, PAGE_WIDTH = 54, 130  # A table this wide shrinks a little, which is better than a split.
LONGEST_LINE = 26  # A longer text is wrapped within its cell.
LONGEST_KEY, UNSHRUNK_WIDTH = 40, 105  # The name of a row may be this long, in a table with room for it.
LONGEST_PIECE = 18  # A longer word may break anywhere.
CODE_POINT_WIDTH = 8
GAP = 2
MOST_LINES = 36  # A float cannot span pages.
EM_PER_CHARACTER = 0.5


@dataclass(frozen=True)
class Cell:
    """A table's cell as LaTeX. `tail` is set smaller after it, so that the numbers before the tails line up."""

    latex: str
    width: float
    tail: str = ""
    tail_width: float = 0
    is_text: bool = False


def breakable(text: str) -> str:
    """Escape a text, and let a line break within its long words: after punctuation, or before a capital letter."""

    def of_a_word(word: str) -> str:
        if len(word) <= LONGEST_LINE // 2:
            return latex_text(word)
        parts = re.split(r"(?<=[_=,/:])(?=\w)|(?<=\w\.)(?=[A-Za-z])|(?<=[a-z])(?=[A-Z])", word)
        pieces = [part[i : i + LONGEST_PIECE] for part in parts for i in range(0, len(part), LONGEST_PIECE)]
        return r"\allowbreak{}".join(
            latex_text(piece) if number == 0 or piece[0] != "-" else f"-{latex_text(piece[1:])}"
            for number, piece in enumerate(pieces)
        )

    return " ".join(map(of_a_word, text.split()))


def text(plain: str) -> Cell:
    """Make a cell of a user's text. A character that pdfLaTeX shows as its code point counts as that wide."""
    width = len(plain) + CODE_POINT_WIDTH * latex_text(plain).count("{[}U+")
    latex = breakable(plain) if width > LONGEST_LINE else latex_text(plain)
    return Cell(latex.replace(r"]\fi{}", r"]\fi\allowbreak{}"), width, is_text=True)


MISSING = Cell("--", 2)


@dataclass(frozen=True)
class Column:
    """A column of cells. Neighbours with the same `group` stand under one heading."""

    title: Cell
    cells: Sequence[Cell]
    group: str = ""
    longest_line: int = LONGEST_LINE

    def wraps(self, cell: Cell) -> bool:
        return cell.is_text and cell.width > self.longest_line

    @property
    def tail_width(self) -> float:
        return max((cell.tail_width for cell in self.cells), default=0)

    @property
    def width_of_the_cells(self) -> float:
        own = (self.longest_line if self.wraps(cell) else cell.width for cell in self.cells)
        return max(own, default=0) + self.tail_width

    @property
    def width(self) -> float:
        return max(self.width_of_the_cells, min(self.title.width, self.longest_line))

    @property
    def is_text(self) -> bool:
        return all(cell.is_text or cell is MISSING for cell in self.cells)

    def set(self, cell: Cell) -> str:
        """Write one of its cells."""
        if self.wraps(cell):
            return rf"\parbox[t]{{{self.longest_line * EM_PER_CHARACTER:g}em}}{{\raggedright {cell.latex}\strut}}"
        if not self.tail_width or cell is self.title:
            return cell.latex
        margin = (self.width - self.width_of_the_cells) / 2  # This centres the numbers under a wider title.
        ems = (self.tail_width + margin) * EM_PER_CHARACTER
        return rf"{cell.latex}\makebox[{ems:.1f}em][l]{{\footnotesize {cell.tail}}}"


@dataclass(frozen=True)
class Grid:
    """A table. `keys` are the columns that name its rows, and are repeated if it has to be split.

    The caption and the notes are LaTeX.
    """

    label: str
    caption: str
    keys: list[Column]
    columns: list[Column]
    notes: list[str] = field(default_factory=list)


def _width(columns: Sequence[Column]) -> float:
    return sum(column.width + GAP for column in columns)


def _side_by_side(grid: Grid) -> Iterator[list[Column]]:
    """Split the columns into blocks that each fit a page, and keep a group together where it can be."""
    room, block = PAGE_WIDTH - _width(grid.keys), list[Column]()
    for _, members in itertools.groupby(grid.columns, key=lambda column: column.group):
        group = list(members)
        for columns in [group] if _width(group) <= room else ([column] for column in group):
            if block and _width([*block, *columns]) > room:
                yield block
                block = []
            block += columns
    yield block


def _group_headings(columns: Sequence[Column]) -> list[str]:
    headings, rules, start = [], [], 1
    for group, members in itertools.groupby(columns, key=lambda column: column.group):
        spanned = list(members)
        heading = latex_text(group)
        if len(group) > _width(spanned):
            ems = max(_width(spanned), LONGEST_LINE / 2) * EM_PER_CHARACTER
            heading = rf"\parbox[b]{{{ems:.1f}em}}{{\centering {breakable(group)}}}"
        headings.append(rf"\multicolumn{{{len(spanned)}}}{{c}}{{{heading}}}")
        if group:
            rules.append(rf"\cmidrule(lr){{{start}-{start + len(spanned) - 1}}}")
        start += len(spanned)
    return [" & ".join(headings) + r" \\", "".join(rules)] if rules else []


def _tabular(columns: Sequence[Column], rows: range) -> list[str]:
    def title(column: Column) -> str:
        latex = column.set(column.title)
        return rf"\multicolumn{{1}}{{c}}{{{latex}}}" if column.tail_width else latex

    return [
        rf"\rlcomparefit{{\begin{{tabular}}{{{''.join('l' if column.is_text else 'r' for column in columns)}}}",
        r"\toprule",
        *_group_headings(columns),
        " & ".join(map(title, columns)) + r" \\",
        r"\midrule",
        *(" & ".join(column.set(column.cells[row]) for column in columns) + r" \\" for row in rows),
        r"\bottomrule",
        r"\end{tabular}}\par\smallskip",
    ]


def _pages(columns: Sequence[Column]) -> Iterator[tuple[range, int]]:
    """Split the rows into ranges that each fit a page. Each comes with the number of lines that it takes."""
    start = lines = 0
    for row, cells in enumerate(zip(*(column.cells for column in columns), strict=True)):
        wrapped = [cell for column, cell in zip(columns, cells, strict=True) if column.wraps(cell)]
        height = 1 + max((int(cell.width // 20) for cell in wrapped), default=0)
        if lines and lines + height > MOST_LINES:
            yield range(start, row), lines
            start, lines = row, 0
        lines += height
    yield range(start, len(columns[0].cells)), lines


def floats(grid: Grid) -> list[str]:
    """Write a table as one float, or as several if it is too long. Blocks of columns stand below each other."""
    roomy = replace(grid, keys=[replace(key, longest_line=LONGEST_KEY) for key in grid.keys])
    if _width([*roomy.keys, *roomy.columns]) <= UNSHRUNK_WIDTH:
        grid = roomy
    bodies, height = list[list[str]](), MOST_LINES + 1
    blocks = [[*grid.keys, *block] for block in _side_by_side(grid)]
    for columns in blocks:
        for rows, lines in _pages(columns):
            if height + lines > MOST_LINES:
                bodies.append([])
                height = 0
            bodies[-1] += _tabular(columns, rows)
            height += lines + 3
    kind = "table*" if max(map(_width, blocks)) > COLUMN_WIDTH else "table"
    notes = [r"\parbox{\linewidth}{\footnotesize\sloppy", *grid.notes, "}"] if grid.notes else []
    written = []
    for number, body in enumerate(bodies, 1):
        label = grid.label if number == 1 else f"{grid.label}-{number}"
        caption = grid.caption if number == 1 else rf"Continued from Table~\ref{{{grid.label}}}."
        head = [rf"\begin{{{kind}}}[tbp]", rf"\caption{{{caption}}}", rf"\label{{{label}}}"]
        look = r"\smallskip\centering\small\setlength{\tabcolsep}{4pt}"
        written.append("\n".join([*head, look, *body, *(notes if number == 1 else []), rf"\end{{{kind}}}"]))
    return written
