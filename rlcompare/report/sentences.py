"""A finding in sentences: its answer, its method and its cost."""

from rlcompare.controllers.paired import LIKELY_EPISODES
from rlcompare.controllers.registry import NO_WORSE
from rlcompare.controllers.result import Pair, Verdict
from rlcompare.evidence.findings import Evaluated, Finding, Played, runs_that_reached
from rlcompare.report import suite_sentences
from rlcompare.report.numbers import count, duration, figures, listed, successes
from rlcompare.report.requirement import claim, gate_answer
from rlcompare.report.score_definition import score_definition

MOST_PAIRS_IN_PROSE = 10


def on_env(finding: Finding) -> str:
    if finding.is_suite:
        several = sum(bool(part.result.pairs) for part in finding.parts) > 1
        return f" {'over' if several else 'on'} {suite_sentences.envs(finding)}"
    return f" on {finding.env}" if finding.env else ""


def pair_phrase(pair: Pair, is_a_gate: bool = False) -> str:
    a, b = pair.agent_a, pair.agent_b
    if is_a_gate:
        return claim(pair, NO_WORSE)
    return {
        Verdict.BETTER: f"{a} is most likely better than {b}",
        Verdict.WORSE: f"{b} is most likely better than {a}",
        Verdict.EQUIVALENT: f"{a} and {b} are equivalent within the margin",
        Verdict.UNDECIDED: f"{a} and {b} could not be told apart",
        Verdict.OPEN: f"{a} against {b} is still open",
    }[pair.verdict]


def name_of_ones(finding: Finding) -> str:
    """Name the episodes that scored 1. Another metric of zeros and ones, such as a crash, is no success."""
    score = finding.evidence.score
    is_success = isinstance(score, Played) and (score.metric == "score" or "succe" in score.metric.lower())
    return "success" if is_success and finding.maximize else "a score of 1"


def _verdicts(finding: Finding) -> str:
    result = finding.result
    pairs = result.pairs
    if len(pairs) == 1:
        (pair,) = pairs
        means, counts = figures([pair.mean_a, pair.mean_b]), [pair.runs_a, pair.runs_b]
        if pair.verdict is Verdict.WORSE:  # The sentence names the better agent first.
            means, counts = means[::-1], counts[::-1]
        if finding.counts_successes:
            rates = [successes(pair.mean_a, pair.runs_a), successes(pair.mean_b, pair.runs_b)]
            first, second = rates[::-1] if pair.verdict is Verdict.WORSE else rates
            return f"{pair_phrase(pair)}, with {name_of_ones(finding)} in {first} episodes against {second}"
        runs = f"{count(counts[0], 'run')} each" if counts[0] == counts[1] else f"{counts[0]} and {counts[1]} runs"
        runs = finding.words(runs)
        if finding.counts_steps:
            reached = runs_that_reached(finding.evidence, result, pair)[:: -1 if pair.verdict is Verdict.WORSE else 1]
            return (
                f"{pair_phrase(pair)} (mean steps {' against '.join(means)}, {runs}, of which {reached[0]} and "
                f"{reached[1]} reached the value)"
            )
        return f"{pair_phrase(pair)} (mean score {' against '.join(means)}, {runs})"
    beaten: dict[str, list[str]] = {rank.agent: [] for rank in finding.ranking}
    for pair in pairs:
        if pair.verdict is Verdict.BETTER:
            beaten[pair.agent_a].append(pair.agent_b)
        elif pair.verdict is Verdict.WORSE:
            beaten[pair.agent_b].append(pair.agent_a)
    decided = sum(map(len, beaten.values()))
    if decided > MOST_PAIRS_IN_PROSE:
        leader = finding.ranking[0].agent
        clauses = [
            f"{leader} has the best mean score and is most likely better than {len(beaten[leader])} of the "
            f"{len(beaten) - 1} other {finding.words('agents')}",
            f"{decided} of the {len(pairs)} pairs most likely differ",
        ]
    else:
        clauses = [f"{agent} is most likely better than {listed(rest)}" for agent, rest in beaten.items() if rest]
    for verdict, words in (
        (Verdict.EQUIVALENT, "were found equivalent"),
        (Verdict.UNDECIDED, "could not be told apart"),
    ):
        rest = [pair for pair in pairs if pair.verdict is verdict]
        clauses += [f"{len(rest)} pairs {words}"] if len(rest) > 2 else map(pair_phrase, rest)
    return "; ".join(clauses)


def what_is_needed(finding: Finding) -> str:
    if finding.is_suite:
        return suite_sentences.what_is_needed(finding)
    first, *rest = finding.result.needed.items()
    head = f"{count(first[1], finding.words('more run'))} of {first[0]}"
    needed = ", ".join([head, *(f"{runs} of {agent}" for agent, runs in rest)])
    if not finding.evidence.is_of_episodes:
        return needed
    left = (finding.statement.most_each or 0) - max(finding.result.runs.values())
    guess = finding.result.details.get(LIKELY_EPISODES, left)
    outlook = f" If the present difference holds, about {guess:,} more may decide it" if guess < left else ""
    return f"{needed} for its next look, and at most {left:,} more of each{'.' if outlook else ''}{outlook}"


def answer(finding: Finding) -> str:
    """State the result exactly, with its figures."""
    result, where = finding.result, on_env(finding)
    place = f"{where[1].upper()}{where[2:]}, " if where else ""
    if not result.finished:
        still = sum(pair.verdict is Verdict.OPEN for pair in result.pairs)
        things = "comparison" if finding.by_score else "pair"
        state = result.finding or f"{still} of {count(len(result.pairs), things)} open"
        return f"{place}{'the' if place else 'The'} study is unfinished ({state}): it needs {what_is_needed(finding)}."
    if finding.method.controller.is_a_gate:
        return f"{place}{'the' if place else 'The'} {gate_answer(finding)}."
    if finding.is_suite:
        return suite_sentences.answer(finding)
    if finding.by_score:
        text = " ".join(f"For {name}, {_verdicts(own)}." for name, own in finding.by_score.items())
        return f"{place}f{text[1:]}" if place else text
    return f"{place}{result.finding or _verdicts(finding)}."


def _wins(finding: Finding) -> str:
    """Say who beat whom, with no figures."""
    pairs = [pair.flipped() if pair.verdict is Verdict.WORSE else pair for pair in finding.result.pairs]
    beaten = {
        rank.agent: [pair.agent_b for pair in pairs if pair.verdict is Verdict.BETTER and pair.agent_a == rank.agent]
        for rank in finding.ranking
    }
    leader, decided = max(beaten, key=lambda agent: len(beaten[agent])), sum(map(len, beaten.values()))
    if not decided:
        return (
            pair_phrase(pairs[0]) if len(pairs) == 1 else finding.words("no agent was shown to be better than another")
        )
    losers = listed(beaten[leader]) if len(beaten[leader]) <= 4 else f"{len(beaten[leader])} of the others"
    others = decided - len(beaten[leader])
    more = f", and {count(others, 'other pair')} {'differs' if others == 1 else 'differ'} too" if others else ""
    return f"{leader} is most likely better than {losers}{more}"


def lead(finding: Finding) -> str:
    """State the result in one sentence that needs no knowledge of the method."""
    is_plain = len(finding.result.pairs) <= 3 and not finding.is_suite and not finding.by_score
    if is_plain or not finding.result.finished or finding.result.finding or finding.method.controller.is_a_gate:
        return answer(finding)
    shown = "; ".join(f"for {o.score_name}, {_wins(o)}" if o.score_name else _wins(o) for o in finding.each_score)
    if len(finding.parts) > 1:
        return f"Over the {len(finding.parts)} envs taken together, {shown}."
    if env := finding.parts[0].env:
        return f"On {env}, {shown}."
    return f"F{shown[1:]}." if finding.by_score else f"{shown}."


def beyond_the_lead(finding: Finding) -> str:
    """Return the exact answer, or nothing if the lead has already given it."""
    return "" if lead(finding) == answer(finding) else answer(finding)


def what_a_score_is(finding: Finding) -> str:
    """Define a finding's one score, with its direction if that is not the usual one."""
    return f"{score_definition(finding.evidence)}{'' if finding.maximize else '; lower is better'}"


def about_score(finding: Finding) -> str:
    if not finding.by_score:
        return f"{finding.words('A run')}'s score is {what_a_score_is(finding)}."
    return " ".join(f"The score {name} is {what_a_score_is(own)}." for name, own in finding.by_score.items())


def for_a_paper(finding: Finding) -> str:
    return (
        f"{answer(finding)} The method is {finding.statement.design}. {about_score(finding)} {finding.result.guarantee}"
    )


def cost(finding: Finding) -> str:
    text, tuning = _cost_of_the_test(finding), finding.evidence.tuning
    if tuning is None:
        return text
    runs = sum(run.share for search in tuning.searches for run in search.runs)
    return f"{text} Before that, the search took the steps of {count(runs, 'full run')}."


def _cost_of_the_test(finding: Finding) -> str:
    runs, cap, finished = finding.evidence.runs, finding.statement.most_runs, finding.result.finished
    used = sum(finding.result.runs.values())
    text = finding.words(f"{used:,} of at most {count(cap, 'run')} were used ({used / max(1, cap):.0%}).")
    if spare := len(runs) - used:
        why = "after a stop; scores.csv marks them" if finished else "too early for the test, or after a stop"
        if finished and any(runs == 0 for part in finding.parts for runs in part.result.runs.values()):
            why = "on envs with no opponent or after a stop; scores.csv marks them"
        text += f" Another {spare:,} came {why}."
    recorded = finding.evidence.score.recorded if isinstance(finding.evidence.score, Evaluated) else ()
    if recorded:
        seconds = sum(run.cpu_seconds or 0 for run in runs)
        given = sum(finding.result.runs[agent] for agent in recorded)
        return f"{text} Of those, {given:,} are recorded, and the others took {duration(seconds)} of CPU time."
    timed: dict[tuple[str, str], list[float]] = {}
    for run in runs:
        if run.cpu_seconds is not None and (finding.uses(run) or not finished):
            timed.setdefault((run.env, run.agent), []).append(run.cpu_seconds)
    if len(timed) < sum(len(part.result.scores) for part in finding.parts):
        return text
    at_cap = cap / len(timed) * sum(sum(seconds) / len(seconds) for seconds in timed.values())
    spent, extra = sum(map(sum, timed.values())), finding.evidence.provenance.extra_cpu_seconds
    text += f" They took {duration(spent)} of CPU time, against about {duration(at_cap)} at the cap."
    if extra >= 1:
        text += f" Another {duration(extra)} went to {finding.words('runs')} that were started early or cut short."
    if (evaluating := finding.evidence.provenance.evaluation_cpu_seconds) > 0:
        text += f" Evaluating stored runs for this question took {duration(evaluating)}."
    return text
