"""Draft a reading from the paths alone, for a folder that could not be read by guessing."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from rlcompare.readers import files, known_names
from rlcompare.readers.naming import pieces
from rlcompare.readers.patterns import EXTENSION, literal
from rlcompare.readers.stated.rules import FILL_IN, Rule

MOST_RULES = 10


def _segment(names: set[str], free: list[str], is_a_file: bool) -> str:
    """Write a pattern for the names at one depth. It takes the fields that it uses out of `free`."""

    def take(field: str) -> str:
        return f"{{{free.pop(free.index(field))}}}" if field in free else "*"

    first = next(iter(names))
    if len(names) == 1 and known_names.is_env(first) and not is_a_file:
        return take("env")
    if len(names) == 1 or ".tfevents." in first:
        return "*tfevents*" if ".tfevents." in first else literal(first)
    extension = match[0] if is_a_file and (match := EXTENSION.search(first)) else ""
    stems = {name.removesuffix(extension) for name in names}
    numbered = [re.fullmatch(r"(.*?)((?:[-_ ]*(?:seed|run)[-_=]?|[-_]s?|^))\d+", stem) for stem in stems]
    counter = ""
    if all(numbered) and len({match[2] for match in numbered if match}) == 1:
        counter, stems = (
            literal(next(match[2] for match in numbered if match)) + take("seed"),
            {match[1] for match in numbered if match},
        )
    if len(stems) == 1:
        return literal(stems.pop()) + counter + extension
    if not any(pieces.parse(stem).name for stem in stems):
        return take("run") + counter + extension
    is_env = all(map(known_names.is_env, stems)) or "agent" not in free
    return take("env" if is_env else "agent") + counter + extension


def draft(paths: Sequence[Path], base: Path, needs_exclude: bool) -> list[Rule]:
    """Write a rule for each kind of file, the commonest first. With `needs_exclude`, that key is left to fill in."""
    every = [files.relative_parts(path, base) for path in paths]
    last_names = [re.sub(r"\d+", "#", parts[-1]) for parts in every]
    recurring = {
        name
        for name in set(last_names)
        if len({parts[:-1] for parts, own in zip(every, last_names, strict=True) if own == name}) > 2
    }
    kinds: dict[tuple[object, ...], list[tuple[str, ...]]] = {}
    for parts, name in zip(every, last_names, strict=True):
        kind = "events" if ".tfevents." in name else name if name in recurring else os.path.splitext(name)[1]
        kinds.setdefault((len(parts), kind), []).append(parts)
    rules = []
    for members in sorted(kinds.values(), key=len, reverse=True)[:MOST_RULES]:
        free, depth = ["agent", "env", "seed", "run"], len(members[0])
        segments = [_segment({parts[level] for parts in members}, free, level == depth - 1) for level in range(depth)]
        advice = (
            f"It matches {len(members):,} of the files, such as {'/'.join(members[0])}. Check which part is the agent, "
            f"the env and the seed. Fill in each {FILL_IN}, or delete that line if you do not need it."
        )
        rules.append(
            Rule(
                ["/".join(segments)],
                exclude=[FILL_IN] if needs_exclude else [],
                agent=FILL_IN if "agent" in free else None,
                options={"metric": FILL_IN},
                comment=advice,
            )
        )
    return rules
