"""Take seeds, times and run numbers out of paths, which leaves the names that may be an agent's or an env's."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from rlcompare.readers import known_names, vocabulary
from rlcompare.readers.containers.opening import parts_of
from rlcompare.readers.naming import pieces
from rlcompare.readers.records import Batch, Custom

NUMBER = re.compile(r"(?<![^\W_])(?<!\d\.)(?<!\de-)(?<!=)\d+(?![^\W_]|\.\d)")
GLUED = re.compile(r"(?<=[^\W\d_]{2})\d+$")


@dataclass
class Named:
    """A batch while it is being named. `names` has an entry, which may be empty, for each of the batch's parts."""

    batch: Batch
    names: list[str]
    root: int  # The parts before this index are the same for all batches.
    env: str = ""
    seed: str | None = None
    number: float | None = None
    time: float | None = None
    run_part: int | None = None  # The part that numbers the run.
    grounds: dict[str, str] = field(default_factory=dict)

    def varying(self) -> range:
        return range(self.root, len(self.names))


def _parsed(batch: Batch, root: int) -> Named:
    named = Named(batch, list(batch.parts), root)
    # A column title or a key is used as a name without being parsed.
    end = len(batch.parts) - {Custom.TITLE: 1, Custom.RLIABLE: 2}.get(batch.custom, 0)
    has_seed = False
    for i in range(end):
        later_seed = any(pieces.parse(part).is_seed for part in batch.parts[i + 1 : end])
        piece = pieces.parse(batch.parts[i], runs_too=not later_seed or not pieces.parse(batch.parts[i]).name)
        named.names[i], named.time = piece.name, piece.time or named.time
        if piece.seed is not None and i >= min(root, end - 1) and not has_seed:
            named.seed, has_seed = piece.seed if piece.is_seed else None, piece.is_seed
            named.number, named.run_part = float(piece.seed), i
    return named


def _numbers(named: Named, glued: bool) -> list[tuple[int, re.Match[str]]]:
    """Return the bare numbers that could number the run, the last one first, each with the index of its part.

    A number after a hyperparameter's name is its value, and is left out. With `glued`, the numbers are those attached
    to the end of a word, as in sac0.
    """
    found = []
    for i in range(min(named.root, len(named.names) - 1), len(named.names)):
        name = named.names[i]
        for match in (GLUED if glued else NUMBER).finditer(name):
            before = vocabulary.words(name[: match.start()])[-1:]
            if not vocabulary.SETTINGS.intersection(before) and not (glued and known_names.is_algorithm(name[-3:])):
                found.append((i, match))
    return found[::-1]


def _counts(values: set[int]) -> bool:
    """Tell whether values look like a counter, which starts at 0 or 1 and has few gaps."""
    return min(values) <= 1 and max(values) - min(values) < 2 * len(values)


def _take_run_numbers(runs: Sequence[Named], glued: bool = False) -> None:
    """Move each run's number out of its name.

    It is the last number that varies between runs whose names are otherwise the same. If one part of the path has
    several such numbers, one that looks like a counter is preferred.
    """
    candidates = [_numbers(named, glued) for named in runs]
    siblings: dict[tuple[object, ...], set[int]] = {}
    keys: list[list[tuple[object, ...]]] = []
    for named, found in zip(runs, candidates, strict=True):
        keys.append([])
        for order, (i, match) in enumerate(found):
            others = [
                *named.names[:i],
                match.string[: match.start()],
                match.string[match.end() :],
                *named.names[i + 1 :],
            ]
            keys[-1].append((order, named.env, *others))
            siblings.setdefault(keys[-1][-1], set()).add(int(match[0]))
    varying = {key[0] for key, values in siblings.items() if len(values) > 1}
    counting = {key[0] for key, values in siblings.items() if len(values) > 1 + glued and _counts(values)}
    for named, found, own in zip(runs, candidates, keys, strict=True):
        sizes = [all(map(pieces.is_size, siblings[key])) and len(siblings[key]) > 1 for key in own]
        orders = [order for order in range(len(found)) if order in varying and not sizes[order]]
        orders = [order for order in orders if found[order][0] == found[orders[0]][0]]
        trailing = [0] if found and found[0][1].end() == len(found[0][1].string) and not sizes[0] else []
        is_last = bool(trailing) and not any(named.names[found[0][0] + 1 :])
        chosen = [order for order in orders if order in counting]
        if not glued:
            chosen += [order for order in orders if order in trailing or len(siblings[own[order]]) > 2]
            chosen += trailing if is_last and named.time is None else []
        if chosen:
            i, match = found[chosen[0]]
            named.names[i] = pieces.cut(match.string, *match.span())
            named.number, named.run_part = float(match[0]), i


def take_run_numbers(every: Sequence[Named]) -> None:
    """Find the number of each single run that has none yet, and clear the names that are only numbers."""

    def unnumbered() -> list[Named]:
        return [named for named in every if named.batch.one_run and named.run_part is None]

    _take_run_numbers(unnumbered())
    _take_run_numbers([named for named in unnumbered() if named.time is None], glued=True)  # As in sac0, sac1, sac2.
    for named in every:
        last = len(named.names) - {Custom.TITLE: 1, Custom.RLIABLE: 2}.get(named.batch.custom, 0)
        for i in range(last):  # Any other bare number is dropped. It comes back if runs clash without it.
            if named.names[i].isdecimal() and (named.batch.one_run or i == last - 1):
                named.names[i] = ""


def parsed(batches: Sequence[Batch]) -> list[Named]:
    """Parse the path of each batch into names, a seed, a run number and a time."""
    root = pieces.common_root([batch.parts for batch in batches])
    every = [_parsed(batch, root) for batch in batches]
    cells = [named.batch.parts[len(parts_of(named.batch.file)) :] for named in every]
    if all(batch.custom is Custom.NONE for batch in batches) and len(set(map(len, cells))) == 1:
        for back in range(1, len(cells[0]) + 1):  # A label that all tables share tells nothing apart.
            if len({own[-back] for own in cells}) == 1:
                for named in every:
                    named.names[-back] = ""
    return every


def differing_parts(paths: Sequence[Sequence[str]]) -> list[str]:
    """Name each path by what is left of it without the beginning and the end that all of them share."""
    left = [list(parts) for parts in paths]
    for end in (0, -1):
        while min(map(len, left)) > 1 and len({parts[end] for parts in left}) == 1:
            for parts in left:
                del parts[end]
    return ["/".join(part for part in parts if part not in ("", "..")) for parts in left]
