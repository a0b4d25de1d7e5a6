"""Write tables as LaTeX, escaping users' text so that it is never read as markup."""

import re
import unicodedata
from collections.abc import Iterable

from rlcompare.report.tables import Table

LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "[": "{[}",
    "*": "{*}",
    "`": r"\`{}",
    "–": "--",
    "−": "$-$",
    "∞": r"$\infty$",
    "±": r"$\pm$",
    "α": r"$\alpha$",
    "β": r"$\beta$",
    "δ": r"$\delta$",
    "λ": r"$\lambda$",
    "τ": r"$\tau$",
}
LATEX_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u0327\u030c"
ROWS_PER_FLOAT = 36
WIDE_COLUMN = 18

FIT = r"""\providecommand{\rlcomparefit}[1]{\sbox0{#1}%
  \ifdim\wd0>\linewidth \ifdefined\resizebox \sbox0{\resizebox{\linewidth}{!}{#1}}\fi\fi \usebox0}
"""
# The file is a fragment when \input into a document, and supplies a preamble when compiled alone.
LATEX_OPENING = r"""% Use \input in a paper, or compile this file as it is.
% It needs \usepackage{booktabs}. With graphicx too, a table that is too wide shrinks to fit.
\expandafter\ifx\csname @nodocument\endcsname\relax \def\rlcompareend{}\else
  \documentclass{article}\usepackage[margin=2cm]{geometry}\usepackage{booktabs,graphicx}
  \def\rlcompareend{\end{document}}\begin{document}
\fi
"""


def _latex_character(character: str) -> str:
    base, *marks = list(unicodedata.normalize("NFD", character))
    if character in LATEX or character.isascii():
        return LATEX.get(character, character if character.isprintable() else " ")
    if base.isascii() and len(marks) == 1 and marks[0] in LATEX_ACCENTS and ord(character) < 0x180:
        return character
    # pdfLaTeX fails on a character that it has no font for, so it prints the code point instead.
    return rf"\ifdefined\Umathchar {character}\else{{[}}U+{ord(character):04X}]\fi{{}}"


def latex_text(text: str) -> str:
    """Escape text for LaTeX, and typeset the hyphen of a negative number as a minus sign."""
    with_minus_signs = re.sub(r"(?<![\w-])-(?=[\d∞])", "−", " ".join(text.split()))
    pieces = re.split("(?<=-)(?=-)", with_minus_signs)
    return "{}".join("".join(map(_latex_character, piece)) for piece in pieces)


def _latex_float(table: Table, rows: list[list[str]], caption: str) -> str:
    wide = [
        side == "l" and max(len(row[i]) for row in [table.header, *table.rows]) > WIDE_COLUMN
        for i, side in enumerate(table.align)
    ]
    columns = "".join(r"p{0.2\linewidth}" if long else side for side, long in zip(table.align, wide, strict=True))

    def line(row: list[str]) -> str:
        cells = [latex_text(cell) for cell in row]
        for i in range(len(cells)):
            if wide[i]:
                cells[i] = r"\raggedright " + re.sub(r"(\\_|[=,/])", r"\1\\allowbreak{}", cells[i])
        return " & ".join(cells) + (r" \tabularnewline" if wide[-1] else r" \\")

    head = [r"\begin{table}[htbp]", r"\centering\small", rf"\caption[]{{{latex_text(caption)}}}", r"\smallskip"]
    body = [
        rf"\rlcomparefit{{\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        line(table.header),
        r"\midrule",
        *map(line, rows),
    ]
    return "\n".join([*head, *body, r"\bottomrule", r"\end{tabular}}", r"\end{table}"])


def to_latex(tables: Iterable[tuple[Table, str]]) -> str:
    """Return a LaTeX file of tables, each of which is given with the text that follows its title in the caption.

    A long table is split, since a float cannot span pages.
    """
    floats = []
    for table, caption in tables:
        long_names = any(len(cell) > WIDE_COLUMN for row in table.rows for cell in row[:2])
        size = ROWS_PER_FLOAT // (3 if long_names else 1)
        for start in range(0, len(table.rows), size):
            text = f"{table.title} (continued)." if start else f"{table.title}. {caption}".strip()
            floats.append(_latex_float(table, table.rows[start : start + size], text))
            if len(floats) % 13 == 12:  # LaTeX can queue only a limited number of floats.
                floats.append(r"\clearpage")
    return LATEX_OPENING + FIT + "\n\n".join(floats) + "\n\\rlcompareend\n"
