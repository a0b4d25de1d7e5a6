"""Judge from a file's path, compared with the other paths, whether it holds one run and whether it names an agent."""

import re
from collections.abc import Sequence

from rlcompare.readers import known_names
from rlcompare.readers.naming import pieces
from rlcompare.readers.records import Hint, Parts

NUMBER = re.compile(r"\d+\.\d{1,6}(?!\d)|\d+e-\d+|\d{1,30}")


def _shape(parts: Parts) -> Parts:
    """Mask a path's numbers and ids, so that siblings are equal. The digits of td3 and of Hopper-v4 stay."""
    return tuple(
        part if known_names.is_algorithm(part) else re.sub(r"(?<!-v)\d+", "#", pieces.ID.sub("0", part))
        for part in parts
    )


def _differ_like_runs(siblings: set[Parts]) -> bool:
    """Tell whether paths of one shape differ in an id or a counter. ppo_64 and ppo_128 differ in a setting."""
    without_ids = {tuple(pieces.ID.sub("", part) for part in parts) for parts in siblings}
    if len(without_ids) < len(siblings):
        return True
    for numbers in map(set, zip(*(NUMBER.findall("/".join(parts)) for parts in siblings), strict=False)):
        are_whole = len(numbers) > 1 and all(map(str.isdecimal, numbers))
        if are_whole and not all(pieces.is_size(int(number)) for number in numbers):
            return True
    return False


def of_paths(paths: Sequence[Parts]) -> list[Hint]:
    """Say for each path how strongly it suggests that its file holds a single run."""
    root = pieces.common_root(paths)
    own_parts = [parts[root:] for parts in paths]
    siblings: dict[Parts, set[Parts]] = {}
    for parts in own_parts:
        siblings.setdefault(_shape(parts), set()).add(parts)
    numbered_shapes = {shape for shape, members in siblings.items() if _differ_like_runs(members)}

    def hint(parts: Parts) -> Hint:
        if any(pieces.parse(part).seed is not None for part in parts):
            return Hint.ONE_RUN
        return Hint.NUMBERED if _shape(parts) in numbered_shapes else Hint.NONE

    return list(map(hint, own_parts))


def differ_in_names(paths: Sequence[Parts]) -> bool:
    """Tell whether the paths differ in more than their runs' numbers and what was measured, and so may name agents."""

    def name(part: str) -> str:
        label, _ = pieces.split_measure(pieces.parse(part).name)
        return label if known_names.is_algorithm(label) else re.sub(r"[-_ ]*(?<![\d.])\d+$", "", label)

    root = pieces.common_root(paths)
    return len({tuple(filter(None, map(name, parts[root:]))) for parts in paths}) > 1
