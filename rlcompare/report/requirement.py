"""Say whether every agent was shown to meet the `require` key's condition against the baseline."""

from collections.abc import Sequence

from rlcompare.controllers.result import Pair, Verdict
from rlcompare.evidence.findings import Finding
from rlcompare.report.numbers import listed

MOST_NAMED = 12
PASSING = {"better": Verdict.BETTER, "no_worse": Verdict.NO_WORSE}


def claim(pair: Pair, require: str) -> str:
    """Say what was shown of an agent against the baseline."""
    a, b = pair.agent_a, pair.agent_b
    if require == "better":
        shown = {Verdict.BETTER: f"was shown to be better than {b}", Verdict.WORSE: f"was shown to be worse than {b}"}
        shown[Verdict.EQUIVALENT] = f"was shown to be equivalent to {b}, and not better"
    else:
        shown = {Verdict.NO_WORSE: f"was shown to be no worse than {b}, within the margin"}
        shown[Verdict.WORSE] = f"was shown to be worse than {b}, by more than the margin"
    if pair.verdict in shown:
        return f"{a} {shown[pair.verdict]}"
    return f"{a} was compared with {b}, and the requirement was not shown either way ({pair.reason})"


def gate_answer(finding: Finding) -> str:
    """Summarise a finished test of `no_worse`, as a phrase that completes the sentence "The ..."."""
    pairs = finding.result.pairs
    failing = [pair for pair in pairs if pair.verdict is not Verdict.NO_WORSE]
    if not failing:
        agents, scores = listed(list(dict.fromkeys(pair.agent_a for pair in pairs))), list(finding.by_score)
        subject = f"{agents} {'was' if len({pair.agent_a for pair in pairs}) == 1 else 'were'}"
        on_scores = f", for {listed(scores)}" if scores else ""
        return f"gate passes: {subject} shown to be no worse than {pairs[0].agent_b}, within the margin{on_scores}"
    claims = []
    for pair in failing[:MOST_NAMED]:
        on_score = f"for {pair.score_name}, " if pair.score_name else ""
        claims.append(on_score + claim(pair, "no_worse"))
    return f"gate fails: {'; '.join(claims)}{'; and more' if failing[MOST_NAMED:] else ''}"


def is_met(findings: Sequence[Finding], require: str) -> bool:
    return all(pair.verdict is PASSING[require] for finding in findings for pair in finding.result.pairs)


def outcome(findings: Sequence[Finding], require: str) -> str:
    """Say that the requirement is met, or list the pairs that fail it, with those that were shown to be worse first."""
    if is_met(findings, require):
        return f"The gate passes: require={require} was shown for every {findings[0].words('agent')}."
    failing = [(finding, pair) for finding in findings for pair in finding.result.pairs]
    failing = [each for each in failing if each[1].verdict is not PASSING[require]]
    failing.sort(key=lambda each: each[1].verdict is not Verdict.WORSE)
    lines = [f"The gate fails: require={require} is not met."]
    for finding, pair in failing[:MOST_NAMED]:
        place = f"On {finding.env}: " if len(findings) > 1 else ""
        lines.append(f"  {place}{f'For {pair.score_name}, ' if pair.score_name else ''}{claim(pair, require)}.")
    if len(failing) > MOST_NAMED:
        lines.append(f"  {len(failing) - MOST_NAMED} more comparisons fail it.")
    if not all(finding.result.finished for finding in findings):
        lines.append("The study is unfinished. When it has finished, the same command gives the gate's answer.")
    return "\n".join(lines)


def about_missing_runs(untested: Sequence[str], require: str) -> str:
    return (
        f"The gate fails: require={require} was not shown either way on every env, since there are no runs of "
        f"{listed(untested[:MOST_NAMED])}. To gate only some envs or agents, list them with envs=[...] or agents=[...]."
    )
