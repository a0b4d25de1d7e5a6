"""Sentences that say what a study over a suite of envs has shown, and what it has not."""

from rlcompare.controllers.result import Pair, Verdict
from rlcompare.evidence.findings import Finding
from rlcompare.report.numbers import chance, count, listed

MOST_ENVS_NAMED = 8
MOST_PAIRS_IN_PROSE = 10


def envs(finding: Finding) -> str:
    """Name the envs on which some pair is compared, or give their number if there are many."""
    names = [part.env for part in finding.parts if part.result.pairs]
    return listed(names) if len(names) <= MOST_ENVS_NAMED else f"the suite's {len(names)} envs"


def _figures(pair: Pair) -> str:
    return f"probability of improvement {chance(pair.improvement)}, interval {chance(pair.low)} to {chance(pair.high)}"


def _of_one_pair(pair: Pair) -> str:
    pair = pair.flipped() if pair.verdict is Verdict.WORSE else pair
    a, b = pair.agent_a, pair.agent_b
    runs = (
        f"{count(pair.runs_a, 'run')} each" if pair.runs_a == pair.runs_b else f"{pair.runs_a} and {pair.runs_b} runs"
    )
    if pair.verdict is Verdict.BETTER:
        return f"a run of {a} is more likely to beat a run of {b} than to lose to it ({_figures(pair)}, {runs})"
    return f"a run of {a} was not shown more likely to beat a run of {b} or to lose to it ({_figures(pair)}, {runs})"


def _of_many_pairs(finding: Finding) -> str:
    pairs = [pair.flipped() if pair.verdict is Verdict.WORSE else pair for pair in finding.result.pairs]
    apart = sum(pair.was_never_compared for pair in pairs)
    pairs = [pair for pair in pairs if not pair.was_never_compared]
    uncompared = f"; {count(apart, 'pair')} had no env in common" if apart else ""
    beaten = {
        rank.agent: [pair.agent_b for pair in pairs if pair.verdict is Verdict.BETTER and pair.agent_a == rank.agent]
        for rank in finding.ranking
    }
    decided, rest = sum(map(len, beaten.values())), [pair for pair in pairs if pair.verdict is not Verdict.BETTER]
    wins = [f"{agent} against {listed(others)}" for agent, others in beaten.items() if others]
    if not decided:
        return f"in no pair was one agent's run shown more likely to win than to lose{uncompared}"
    if decided > MOST_PAIRS_IN_PROSE:
        leader = max(beaten, key=lambda agent: len(beaten[agent]))
        wins = [f"one agent in {decided} of the {len(pairs)} pairs, among them {leader} in {len(beaten[leader])}"]
    undecided = [f"{pair.agent_a} and {pair.agent_b}" for pair in rest] if len(rest) <= 2 else [f"{len(rest)} pairs"]
    return (
        "; ".join(
            [f"a run is more likely to win than to lose for {', and for '.join(wins)}"]
            + [f"{which} could not be told apart" for which in undecided]
        )
        + uncompared
    )


def answer(finding: Finding) -> str:
    """State the verdicts of a finished suite in one sentence."""
    several = sum(bool(part.result.pairs) for part in finding.parts) > 1
    shown = "; ".join(
        (f"for {own.score_name}, " if own.score_name else "")
        + (_of_one_pair(own.result.pairs[0]) if len(own.result.pairs) == 1 else _of_many_pairs(own))
        for own in finding.each_score
    )
    if not several:
        return f"On {envs(finding)}, {shown}; this says nothing about other envs, or about the size of the wins."
    among = " (for each pair, from those that both agents have)" if finding.result.has_gaps else ""
    return (
        f"On an env drawn at random from {envs(finding)}{among}, "
        f"{shown}; this says nothing about other envs, about any single one of these, or about the size of the wins."
    )


def what_is_needed(finding: Finding) -> str:
    """Say which runs the suite still needs. Envs that need the same runs are named together."""
    places: dict[str, list[str]] = {}
    for part in finding.parts:
        if needed := [f"{count(runs, 'more run')} of {agent}" for agent, runs in part.result.needed.items()]:
            places.setdefault(listed(needed), []).append(part.env)
    return "; ".join(
        f"{runs} on {'each env' if len(names) > 1 and len(names) == len(finding.parts) else listed(names)}"
        for runs, names in places.items()
    )
