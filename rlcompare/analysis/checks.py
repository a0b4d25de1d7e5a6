"""Check whether the runs visibly break a test's assumptions."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from rlcompare.controllers.result import Result
from rlcompare.controllers.statement import Statement
from rlcompare.errors import InputError
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.evidence.findings import Evidence, Finding, stored_rule
from rlcompare.evidence.runs import ScoredRun
from rlcompare.evidence.suites import located

# A column counts as sorted if it has this many distinct values in order. By chance, that happens once in 20,000
# columns.
SORTED_RUN = 8
BLOCK = 5
STEP_SLACK = 1.05
SPREAD_RATIO = 5
OUTLIER_SPREADS = 6


def _is_sorted(runs: Sequence[ScoredRun]) -> bool:
    scores = [run.score for run in runs]
    rising, falling = (all(a * sign <= b * sign for a, b in itertools.pairwise(scores)) for sign in (1, -1))
    return (rising or falling) and len(set(scores)) >= SORTED_RUN


def _columns(evidence: Evidence) -> Iterator[Sequence[ScoredRun]]:
    """Yield the sequences of runs that must not be sorted by score.

    These are each agent's runs, as a whole and by file, and the rows of any file that mixes agents and has no run
    numbers.
    """
    by_file: dict[str, list[ScoredRun]] = {}
    for runs in evidence.by_agent().values():
        yield runs
        for file, group in itertools.groupby(runs, key=lambda run: run.file):
            part = list(group)
            yield part
            by_file.setdefault(file, []).extend(run for run in part if not run.numbered and run.line is not None)
    for runs in by_file.values():
        rows = sorted(runs, key=lambda run: run.line or 0)
        turns = sum(a.agent != b.agent for a, b in itertools.pairwise(rows))
        if turns >= len({row.agent for row in rows}) and len({row.line for row in rows}) == len(rows):
            yield rows


def refuse_sorted(evidence: Evidence, one_look: str = "controller=fixed") -> None:
    if column := next(filter(_is_sorted, _columns(evidence)), None):
        raise InputError(
            f"{column[0].file or 'The scores'}: the scores of {column[0].agent} are sorted, and a sequential test "
            "needs them in the order in which they were run. Restore that order, or add a run column. If the number "
            f"of runs was set before anyone looked, use {one_look}, to which order does not matter."
        )


def _is_precise(score: float) -> bool:
    """Tell whether a score has too many digits to recur by chance."""
    return float(f"{score:.5g}") != score and abs(score) > 1


def _repeats(scores: list[float]) -> bool:
    if len(scores) > 1000:  # Among that many, chance makes ties.
        return False
    twice = [score for score, times in Counter(scores).items() if times > 1]
    if len(twice) < 2:
        return False
    blocks = Counter(tuple(scores[i : i + BLOCK]) for i in range(len(scores) - BLOCK + 1))
    return sum(map(_is_precise, twice)) > 1 or any(n > 1 and len(set(b)) == BLOCK for b, n in blocks.items())


def dependence(evidence: Evidence) -> Iterator[Caveat]:
    """Look for signs that runs are not independent. Scores under `reach` are skipped, since step counts often tie."""
    if stored_rule(evidence.score).kind == "reach":
        evidence = replace(evidence, runs=[replace(run, score=0.0) for run in evidence.runs])
    scores = evidence.scores()
    seeds = {agent: [run.seed for run in runs if run.seed] for agent, runs in evidence.by_agent().items()}
    if repeated := tuple(agent for agent, each in seeds.items() if len(set(each)) < len(each)):
        yield Caveat(Kind.REPEATED_SEEDS, repeated)
    if repeated := tuple(agent for agent, each in scores.items() if _repeats(each)):
        yield Caveat(Kind.REPEATED_SCORES, repeated)
    precise = {agent: set(filter(_is_precise, each[:1000])) for agent, each in scores.items()}
    twins: list[str] = []
    for a, b in itertools.combinations(scores, 2):
        if len(precise[a] & precise[b]) > 1 or (scores[a] == scores[b] and len(set(scores[a])) > 2):
            twins += [a, b]
    if twins:
        yield Caveat(Kind.SHARED_SCORES, tuple(twins))


def refuse_copied_envs(parts: Sequence[Evidence]) -> None:
    """Refuse a suite in which an agent has the same runs under two envs, since they would count twice."""
    homes: dict[tuple[str, frozenset[float]], str] = {}
    for part in (part for part in parts if stored_rule(part.score).kind != "reach"):
        for agent, scores in part.scores().items():
            is_telling = len(set(scores)) >= BLOCK + 3 or len(set(filter(_is_precise, scores))) > 1
            if is_telling and (home := homes.setdefault((agent, frozenset(scores)), part.env)) != part.env:
                raise InputError(
                    f"{agent} has the very same scores on {home} and on {part.env}, and a suite would count them "
                    "twice. Mend or remove the copy."
                )


def of_runs(evidence: Evidence, statement: Statement, finished: bool, envs: int) -> Iterator[Caveat]:
    """Find what the runs on one env show, whatever the verdicts. `envs` counts those that are judged together."""
    runs, counts = evidence.runs, Counter(run.agent for run in evidence.runs)
    planned = (
        {a: n for a, n in evidence.collector.planned.items() if a in evidence.agents} if evidence.collector else {}
    )
    if finished and any(counts[agent] < number for agent, number in planned.items()):
        yield Caveat(Kind.INCOMPLETE, figures={"runs": len(runs), "planned": sum(planned.values())})
    for (agent, score), number in Counter((run.agent, run.score) for run in runs if run.failed).items():
        yield Caveat(Kind.FAILED_RUNS, (agent,), figures={"score": score, "runs": number})
    if reused := sum(run.reused for run in runs):
        yield Caveat(Kind.REUSED_RUNS, figures={"runs": reused, "of": len(runs)})
    if not evidence.in_planned_order and not evidence.is_of_episodes:  # Episodes share their starts, and often tie.
        yield from dependence(evidence)
    steps = [run.steps for run in runs if run.steps and not run.failed]
    if steps and max(steps) > STEP_SLACK * min(steps):
        yield Caveat(Kind.UNEQUAL_STEPS, figures={"least": min(steps), "most": max(steps)})
    most = max(counts.values(), default=0)
    is_a_last_block = evidence.is_of_episodes and evidence.in_planned_order
    if statement.most_each is not None and most > statement.most_each and not is_a_last_block:
        yield Caveat(
            Kind.UNUSED_RUNS, figures={"runs": most, "taken": statement.most_each} | ({"envs": envs} if envs else {})
        )


def _has_outliers(scores: list[float]) -> bool:
    """Tell whether a run lies far from the median, compared with the interquartile range."""
    if len(scores) < 6:
        return False
    low, middle, high = np.percentile(scores, [25, 50, 75])
    return bool(np.abs(np.array(scores) - middle).max() > OUTLIER_SPREADS * (high - low) / 1.35 + 1e-9 * abs(middle))


def of_used_scores(finding: Finding) -> Iterator[Caveat]:
    """Yield the caveats about the scores that the test used.

    They can be computed from any stored finding, and so are never stored themselves.
    """
    result = finding.result
    if finding.counts_successes:
        return
    if finding.counts_steps:  # The curve's grid and the budget make ties, and runs far from the rest.
        return
    if finding.is_suite:  # A suite's statistic uses ranks and their spreads, so only constant scores matter.
        yield from located({part.env: list(_constant(part.result)) for part in finding.parts})
        return
    spreads = {rank.agent: rank.spread or 0.0 for rank in finding.ranking if rank.runs >= 4}
    unequal: list[str] = []
    for pair in result.pairs:
        both = sorted(spreads[agent] for agent in (pair.agent_a, pair.agent_b) if agent in spreads)
        if len(both) == 2 and both[1] > SPREAD_RATIO * both[0]:
            unequal += [pair.agent_a, pair.agent_b]
    if unequal and finding.statement.assumes_like_spreads:
        yield Caveat(Kind.UNEQUAL_SPREADS, tuple(unequal), figures={"ratio": SPREAD_RATIO})
    if lopsided := tuple(agent for agent, scores in result.scores.items() if _has_outliers(scores)):
        yield Caveat(Kind.OUTLIERS, lopsided)
    yield from _constant(result)


def _constant(result: Result) -> Iterator[Caveat]:
    for agent, scores in result.scores.items():
        if len(scores) > 2 and len(set(scores)) == 1:
            yield Caveat(Kind.CONSTANT_SCORES, (agent,))
