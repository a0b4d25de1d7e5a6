"""Put each policy's episodes in the order in which a sequential test takes them, and pair those with the same start."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rlcompare.errors import InputError
from rlcompare.readers import curves

TOO_ORDERLY = 0.004  # Outcomes are refused if chance would sort them less often than this.
MEND_THE_GAP = "Play that episode, or add it as a failure if it was one. Leaving it out could favour a policy."


@dataclass(frozen=True)
class Episode:
    """One recorded episode. `task`, `start` and `number` are empty or None where the file does not name them."""

    policy: str
    score: float
    file: str
    line: int | None = None
    task: str = ""
    start: str = ""
    number: float | None = None

    @property
    def place(self) -> str:
        return self.file if self.line is None else f"{self.file}, line {self.line}"


def _is_sorted(scores: Sequence[float]) -> bool:
    return curves.is_sorted(np.array(scores))


def _log_chance_of_sorting(scores: Sequence[float]) -> float:
    """Return the log of the probability that a random order of these scores is sorted.

    Two of their distinct orders are sorted, one rising and one falling. If the scores are all equal, the probability is
    1.
    """
    counts = Counter(scores).values()
    return min(0.0, math.log(2) + sum(math.lgamma(count + 1) for count in counts) - math.lgamma(len(scores) + 1))


def refuse_sorted_episodes(columns: Mapping[str, Sequence[Sequence[float]]]) -> None:
    """Refuse outcomes that look sorted, such as successes first. Each policy has a column for each task."""
    suspects = {policy: own for policy, own in columns.items() if all(map(_is_sorted, own))}
    chances = {policy: sum(map(_log_chance_of_sorting, own)) for policy, own in suspects.items()}
    what = f"The outcomes of {' and '.join(policy for policy in chances if chances[policy])}"
    is_sorted = sum(chances.values()) < math.log(TOO_ORDERLY)
    for a, b in itertools.combinations(columns, 2):
        differences = [x - y for x, y in zip(*(itertools.chain(*columns[each]) for each in (a, b)), strict=False)]
        if not is_sorted and _is_sorted(differences) and _log_chance_of_sorting(differences) < math.log(TOO_ORDERLY):
            what, is_sorted = f"The differences between {a} and {b}", True
    if is_sorted:
        raise InputError(
            f"{what} look sorted, and a sequential test needs the episodes in the order in which they were played. "
            "Restore that order. In a table, a column named episode can also number them as they were played."
        )


def as_played(episodes: Sequence[Episode]) -> list[Episode]:
    """Order one policy's episodes by their numbers, within each file and task."""
    files = {file: place for place, file in enumerate(dict.fromkeys(each.file for each in episodes))}
    keys = [(each.file, each.task, each.start, each.number) for each in episodes]
    if any(each.number is None for each in episodes):
        return list(episodes)
    if twice := next((episodes[keys.index(key)] for key, times in Counter(keys).items() if times > 1), None):
        raise InputError(
            f"{twice.place}: {twice.policy} has episode {twice.number:g} more than once. A row must be one episode. If "
            "these are from several tasks or starts, name that column with env_column=NAME or seed_column=NAME."
        )
    return sorted(episodes, key=lambda each: (files[each.file], each.number))


Slot = tuple[str, str, int]  # A task, a start, and how often the policy had that start before.


def _by_slot(episodes: Sequence[Episode], by_start: bool) -> dict[Slot, Episode]:
    seen: Counter[tuple[str, str]] = Counter()
    slots = {}
    for episode in episodes:
        key = episode.task, episode.start if by_start else ""
        slots[(*key, seen[key])] = episode
        seen[key] += 1
    return slots


def share_their_starts(by_policy: Mapping[str, Sequence[Episode]]) -> bool:
    """Tell whether the episodes name their starts, and some start was given to more than one policy."""
    starts = [{(each.task, each.start) for each in own} for own in by_policy.values()]
    are_named = all(start for own in starts for _, start in own)
    return are_named and any(a & b for a, b in itertools.combinations(starts, 2))


def _in_turn(slots: Sequence[Slot]) -> list[Slot]:
    """Order the slots so that the tasks alternate, and each task uses every start once before it repeats any."""
    taken: Counter[str] = Counter()
    turns = {}
    for slot in sorted(slots, key=lambda slot: slot[2]):
        turns[slot] = taken[slot[0]]
        taken[slot[0]] += 1
    return sorted(turns, key=turns.__getitem__)


def _refuse_skipped_numbers(by_policy: Mapping[str, Sequence[Episode]]) -> None:
    """Refuse a gap in one policy's numbers, where the policies number their episodes alike."""
    numbers = {
        policy: {(each.task, each.number) for each in own if each.number is not None}
        for policy, own in by_policy.items()
    }
    for (policy, own), (other, theirs) in itertools.permutations(numbers.items(), 2):
        if not own & theirs:
            continue
        for task, number in sorted(theirs - own):
            within_the_task = [each for its_task, each in own if its_task == task]
            if within_the_task and min(within_the_task) < number < max(within_the_task):
                raise InputError(f"{policy} lacks episode {number:g}, although {other} has it. {MEND_THE_GAP}")


def paired(by_policy: Mapping[str, Sequence[Episode]], by_start: bool) -> dict[str, list[Episode]]:
    """Arrange the episodes so that the same position has the same start for all policies.

    A policy may lack episodes only at the end.
    """
    if not by_start:
        _refuse_skipped_numbers(by_policy)
    slots = {policy: _by_slot(own, by_start) for policy, own in by_policy.items()}
    fullest_first = sorted(slots.values(), key=len, reverse=True)
    order = _in_turn(list(dict.fromkeys(slot for own in fullest_first for slot in own)))
    for policy, own in slots.items():
        gap = next((slot for slot in order[: len(own)] if slot not in own), None)
        if gap is not None:
            task, start, repeat = gap
            what = f"an episode from the start {start}" if start else f"an episode in place {repeat + 1}"
            raise InputError(
                f"{policy} lacks {what}{f' of {task}' if task else ''}, although another policy has one. {MEND_THE_GAP}"
            )
    return {policy: [own[slot] for slot in order[: len(own)]] for policy, own in slots.items()}
