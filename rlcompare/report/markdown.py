"""Write tables and prose as Markdown, escaping users' text so that it is never read as markup."""

import re
from collections.abc import Iterable

from rlcompare.report.tables import Table


def markdown_text(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|$~&])", r"\\\1", " ".join(text.split())).replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"^(\d*)([#+.)-])(?=[ #])", r"\1\\\2", escaped)


def to_markdown(parts: Iterable[str | Table]) -> str:
    blocks = []
    for part in parts:
        if isinstance(part, str):
            blocks.append(markdown_text(part))
            continue
        header, *rows = ([markdown_text(cell) for cell in row] for row in [part.header, *part.rows])
        rule = ["--:" if side == "r" else ":--" for side in part.align]
        blocks.append(f"**{markdown_text(part.title)}**")
        blocks.append("\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *rows]))
    return "\n\n".join(blocks) + "\n"
