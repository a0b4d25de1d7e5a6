"""Where existing scores visibly break a test's assumptions."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from rlcompare.controllers.base import refuse_adaptive
from rlcompare.controllers.registry import CONTROLLERS
from rlcompare.errors import InputError
from rlcompare.readers.records import Record
from rlcompare.report.wording import listed

SORTED_RUN = 8  # Distinct values in order; by chance, once in 20,000 columns.
BLOCK = 5
STEP_SLACK = 1.05

Agents = Mapping[str, Sequence[Record]]


def _is_sorted(records: Sequence[Record]) -> bool:
    scores = [record.score for record in records]
    rising, falling = (all(a * sign <= b * sign for a, b in itertools.pairwise(scores)) for sign in (1, -1))
    return (rising or falling) and len(set(scores)) >= SORTED_RUN


def _columns(agents: Agents) -> Iterator[Sequence[Record]]:
    """Each agent's runs, as a whole and by file; and any file whose rows mix agents in no numbered order."""
    by_file: dict[str, list[Record]] = {}
    for records in agents.values():
        yield records
        for file, part in itertools.groupby(records, key=lambda record: record.file):
            yield (runs := list(part))
            by_file.setdefault(file, []).extend(r for r in runs if r.number is None and r.line is not None)
    for records in by_file.values():
        rows = sorted(records, key=lambda record: record.line or 0)
        turns = sum(a.agent != b.agent for a, b in itertools.pairwise(rows))
        if turns >= len({row.agent for row in rows}) and len({row.line for row in rows}) == len(rows):
            yield rows


def refuse_unsuited(agents: Agents, controller: str) -> None:
    if controller == "fdr" or not CONTROLLERS[controller].adaptive:
        for collector in {record.collected_by for records in agents.values() for record in records}:
            refuse_adaptive(collector, controller)
    elif column := next(filter(_is_sorted, _columns(agents)), None):
        raise InputError(
            f"{column[0].file}: the scores of {column[0].agent} are sorted, and a sequential test needs them in the "
            "order in which they were run. Restore that order, or add a run column. If the number of runs was set "
            "before anyone looked, use controller=fixed, to which order does not matter."
        )


def _is_precise(score: float) -> bool:
    """Too many digits to recur by chance."""
    return float(f"{score:.5g}") != score and abs(score) > 1


def _repeats(scores: list[float]) -> bool:
    twice = [score for score, times in Counter(scores).items() if times > 1]
    if len(twice) < 2 or len(scores) > 1000:  # Among that many, chance makes ties.
        return False
    blocks = Counter(tuple(scores[i : i + BLOCK]) for i in range(len(scores) - BLOCK + 1))
    return sum(map(_is_precise, twice)) > 1 or any(n > 1 and len(set(b)) == BLOCK for b, n in blocks.items())


def warnings(agents: Agents) -> Iterator[str]:
    scores = {agent: [record.score for record in records] for agent, records in agents.items()}
    seeds = {agent: [record.seed for record in records if record.seed] for agent, records in agents.items()}
    if repeated := [agent for agent, each in seeds.items() if len(set(each)) < len(each)]:
        yield f"Seeds repeat within {listed(repeated)}. Runs with one seed are not independent, as the test assumes."
    if repeated := [agent for agent, each in scores.items() if _repeats(each)]:
        yield f"Scores repeat within {listed(repeated)}. If runs were counted twice, the test is overconfident."
    precise = {agent: set(filter(_is_precise, each[:1000])) for agent, each in scores.items()}
    twins = [
        f"{a} and {b}"
        for a, b in itertools.combinations(scores, 2)
        if len(precise[a] & precise[b]) > 1 or (scores[a] == scores[b] and len(set(scores[a])) > 2)
    ]
    if twins:
        yield f"{'; '.join(twins[:4])} share identical scores, so their runs are not independent."
    steps = [record.steps for records in agents.values() for record in records if record.steps]
    if steps and max(steps) > STEP_SLACK * min(steps):
        yield (
            f"The runs stopped at different steps, from {min(steps):,.0f} to {max(steps):,.0f}. "
            "Given curves, score=at:STEP compares them at one."
        )
