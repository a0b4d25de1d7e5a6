"""The tables of results.tex: the means, the verdicts over a suite, and the differences from a baseline."""

import math
from collections.abc import Callable, Sequence

from rlcompare.controllers.result import Pair, Verdict
from rlcompare.evidence.findings import Finding
from rlcompare.evidence.ranking import letter
from rlcompare.report.latex import latex_text
from rlcompare.report.numbers import chance
from rlcompare.report.paper import cells, notes
from rlcompare.report.paper.layout import MISSING, Cell, Column, Grid, breakable, text
from rlcompare.report.paper.subject import DIFFERENT, Entry, Subject, from_its_side
from rlcompare.report.tables import runs_taken

AGAINST_THE_BASELINE = {
    Verdict.BETTER: "+",
    Verdict.WORSE: "-",
    Verdict.EQUIVALENT: r"\approx",
    Verdict.NO_WORSE: r"\geq",
}
RARE_MARKS = {
    Verdict.EQUIVALENT: r"The mark $\approx$ means equivalent within the margin.",
    Verdict.NO_WORSE: r"The mark $\geq$ means no worse than the baseline, within the margin.",
}


def _letters(subject: Subject) -> dict[str, str]:
    """Give each agent a letter, by which other cells can name it. None is needed for two agents or a baseline."""
    if subject.baseline or len(subject.agents) < 3 or not subject.verdicts & {Verdict.BETTER, Verdict.EQUIVALENT}:
        return {}
    return {agent: letter(place) for place, agent in enumerate(subject.agents)}


def _marks(subject: Subject, verdicts: dict[str, Verdict]) -> list[str]:
    if subject.baseline:
        verdict = verdicts.get(subject.baseline)
        return [AGAINST_THE_BASELINE[verdict]] if verdict in AGAINST_THE_BASELINE else []
    letters = _letters(subject)

    def others(verdict: Verdict) -> list[str]:
        return [rf"\mathrm{{{own}}}" for agent, own in letters.items() if verdicts.get(agent) is verdict]

    has_an_equal = Verdict.EQUIVALENT in verdicts.values()
    return [*others(Verdict.BETTER), *([r"\approx ", *others(Verdict.EQUIVALENT)] if has_an_equal else [])]


def _mean(subject: Subject, entry: Entry, agent: str) -> Cell:
    ranks = {rank.agent: rank for rank in entry.part.ranking if rank.runs}
    if agent not in ranks:
        return MISSING
    rank, verdicts = ranks[agent], entry.verdicts(agent)
    if entry.part.counts_successes and rank.mean is not None:
        cell = cells.success_rate(rank.mean, rank.runs)
    else:
        cell = cells.mean(rank.mean, rank.spread, rank.runs)
    beats_all = len(ranks) > 1 and all(verdicts.get(other) is Verdict.BETTER for other in ranks if other != agent)
    return cells.marked(cell, _marks(subject, verdicts), bold=beats_all)


def _by_env_and_agent(
    subject: Subject, titles: dict[str, str], cell: Callable[[Subject, Entry, str], Cell]
) -> tuple[list[Column], list[Column]]:
    """Make a column that names the envs, and a column for each score and each of these agents."""
    envs = Column(text("Environment"), [text(subject.style.label(env)) for env in subject.entries])
    columns = [
        Column(
            text(title),
            [cell(subject, own[score], agent) if score in own else MISSING for own in subject.entries.values()],
            subject.heading(score),
        )
        for score in subject.scores
        for agent, title in titles.items()
    ]
    return [envs] if any(subject.entries) else [], columns


def _is_a_gate(subject: Subject) -> bool:
    return any(finding.method.controller.is_a_gate for finding in subject.findings)


def _signs(subject: Subject) -> str:
    if _is_a_gate(subject):
        return "The sign $-$ means worse than the baseline by more than the margin."
    return "The signs $+$ and $-$ mean better and worse than the baseline."


def _error_rate(subject: Subject) -> str:
    """Say how often the marks can be wrong, in a few words."""
    statements = [finding.statement for finding in subject.findings]
    rates = [statement.error_rate for statement in statements if statement.error_rate]
    if len(rates) < len(statements):
        return "see the appendix"
    if len(set(rates)) > 1:
        return rf"$\alpha$ from {min(rates):g} to {max(rates):g}, by environment"
    scope = "for each environment" if len(rates) > 1 else "for this table"
    return rf"$\alpha={rates[0]:g}$ {'for each comparison' if _is_a_gate(subject) else scope}"


def _notes_on_the_marks(subject: Subject) -> list[str]:
    """Explain the marks that the caption does not, and what a suite's marks or their absence mean."""
    found = [sentence for verdict, sentence in RARE_MARKS.items() if verdict in subject.verdicts]
    if subject.findings[0].is_suite:
        if Verdict.BETTER in subject.verdicts:
            found.append(
                "The marks test whose run is more likely to win, which need not be the agent with the best mean."
            )
        else:
            found.append("No test on a single environment found a difference.")
        found.append(rf"Table~\ref{{{subject.label('tab', 'suite')}}} has the verdicts over the whole suite.")
    return found


def _caption_of_the_means(subject: Subject) -> str:
    parts = [entry.part for entry in subject.every_entry]
    direction = " (lower is better)" if subject.scores == [""] and not any(part.maximize for part in parts) else ""
    caption = rf"Mean score{direction} $\pm$ half its 95\% $t$ interval (number of runs)."
    if all(part.counts_successes for part in parts):
        caption = rf"Percentage of episodes that scored 1{direction}, with its 95\% Wilson interval (number of runs)."
    if not all(finding.statement.tests_pairs for finding in subject.findings):
        return subject.words(f"{caption} The intervals are descriptive.")
    marks = "Bold means better than all others that ran there."
    if subject.baseline:
        marks += f" {_signs(subject)}"
    elif _letters(subject):
        marks += " Superscripts name the agents beaten."
    return subject.words(
        f"{caption} {marks} Marks come from tests ({_error_rate(subject)}), and intervals are descriptive. "
        "Unmarked agents may still differ."
    )


def means(subject: Subject) -> Grid:
    """Make the main table, with a row for each env and a column for each agent."""
    letters, titles = _letters(subject), {}
    for agent in subject.agents:
        aside = "baseline" if agent == subject.baseline else letters.get(agent)
        titles[agent] = f"{subject.style.label(agent)} ({aside})" if aside else subject.style.label(agent)
    footnotes = list(map(breakable, notes.under_the_main_table(subject)))
    parts = [entry.part for entry in subject.every_entry]
    if len({part.counts_successes for part in parts}) > 1:
        footnotes.append(r"Scores of 0 and 1 are given in percent, with a 95\% Wilson interval.")
    for score in subject.scores:
        lower = [part.env for part in subject.parts_of(score) if not part.maximize]
        if 0 < len(lower) < len(subject.parts_of(score)):
            footnotes.append(breakable(f"Lower scores are better on {subject.names(lower)}."))
    footnotes += map(breakable, _unreached(subject))
    if any(rank.runs and rank.mean is None for part in parts for rank in part.ranking):
        footnotes.append("A dash before a number of runs means that some failed, so that there is no mean.")
    label, caption = subject.label("tab", "results"), _caption_of_the_means(subject)
    return Grid(label, caption, *_by_env_and_agent(subject, titles, _mean), [*_notes_on_the_marks(subject), *footnotes])


def _unreached(subject: Subject) -> list[str]:
    """Say how many runs count as the whole budget, since they never reached the value of `reach`."""
    found = []
    for score in subject.scores:
        used = [run for part in subject.parts_of(score) for run in part.evidence.runs if part.uses(run)]
        counts = {agent: [run.unreached for run in used if run.agent == agent] for agent in subject.agents}
        shares = [f"{sum(own)} of {len(own)} for {subject.style.label(a)}" for a, own in counts.items() if any(own)]
        if shares:
            of_the_score = f" of {subject.style.label(score)}" if score else ""
            found.append(f"Some runs never reached the value{of_the_score}: {', '.join(shares)}.")
    return found


def _half_width(part: Finding, pair: Pair) -> float | None:
    """Return roughly half the width of a 95% interval of a pair's difference, or None if an agent has one run."""
    ranks = [rank for rank in part.ranking if rank.agent in (pair.agent_a, pair.agent_b)]
    halves = [cells.half_width(rank.spread, rank.runs) for rank in ranks if rank.spread is not None]
    return math.hypot(*halves) if len(halves) == 2 else None


def _difference(finding: Finding, pair: Pair) -> Cell:
    """Write the difference of a pair's means with the test's own interval, or a suite's probability of improvement."""
    if finding.is_suite:
        if pair.improvement is None:
            return MISSING
        span = "" if pair.low is None else f"~[{chance(pair.low)}, {chance(pair.high)}]"
        return Cell(chance(pair.improvement), 4, span, 0.8 * len(span))
    if pair.mean_a is None or pair.mean_b is None:
        return MISSING
    scale = 100 if finding.counts_successes else 1
    if pair.low is None and pair.high is None:
        return cells.estimate(scale * (pair.mean_a - pair.mean_b), scale * (_half_width(finding, pair) or 0))
    low, high = (None if end is None else scale * end for end in (pair.low, pair.high))
    return cells.with_interval(scale * (pair.mean_a - pair.mean_b), low, high)


def _ordered_pairs(subject: Subject, finding: Finding) -> list[tuple[str, str]]:
    """List a finding's pairs in the order of the agents. The second is the baseline, or else the one that lost."""
    order = [*(agent for agent in subject.agents if agent != subject.baseline), subject.baseline]
    pairs = {tuple(sorted((pair.agent_a, pair.agent_b), key=order.index)) for pair in finding.result.pairs}
    if not subject.baseline:
        results = finding.each_score[0].result.pairs
        pairs = {(b, a) if from_its_side(results, a)[b].verdict is Verdict.WORSE else (a, b) for a, b in pairs}
    return [(a, b) for a, b in sorted(pairs, key=lambda names: list(map(order.index, names)))]


def pairs_table(subject: Subject, label: str, caption: str, footnotes: Sequence[str] = ()) -> Grid:
    """Make a table with a row for each pair of each finding, and with the scores side by side."""
    rows = [(finding, *names) for finding in subject.findings for names in _ordered_pairs(subject, finding)]
    keys = {"Environment": [finding.env for finding, _, _ in rows]} if len(subject.findings) > 1 else {}
    keys[subject.words("Agent") if subject.baseline else "A"] = [a for _, a, _ in rows]
    if not subject.baseline:
        keys["B"] = [b for _, _, b in rows]
    estimate = "P(A beats B)" if subject.findings[0].is_suite else "A − B"
    if subject.baseline:
        estimate = "P(it wins)" if subject.findings[0].is_suite else "Difference"
    titles, columns = (estimate, subject.words("Runs"), "Verdict" if subject.baseline else "Verdict on A"), []
    for score in subject.scores:
        triples = []
        for finding, a, b in rows:
            own = next((own for own in finding.each_score if own.score_name == score), None)
            if own is None:
                triples.append((MISSING, MISSING, MISSING))
                continue
            pair = from_its_side(own.result.pairs, a)[b]
            verdict = "not compared" if pair.was_never_compared else pair.verdict.replace("_", " ")
            triples.append((_difference(own, pair), Cell(runs_taken(pair), len(runs_taken(pair))), text(verdict)))
        for title, own_cells in zip(titles, zip(*triples, strict=True), strict=True):
            columns.append(Column(text(title), own_cells, subject.heading(score)))
    named = [Column(text(title), [text(subject.style.label(name)) for name in own]) for title, own in keys.items()]
    return Grid(label, subject.words(caption), named, columns, list(footnotes))


def _about_wide_intervals(subject: Subject) -> list[str]:
    """Explain a pair that was told apart although its interval includes no difference, if there is one."""
    for finding in subject.findings:
        null = 0.5 if finding.is_suite else 0
        for pair in finding.result.pairs:
            includes_it = pair.low is not None and pair.high is not None and pair.low <= null <= pair.high
            if pair.verdict in DIFFERENT and includes_it:
                return [f"The intervals are more cautious than the test, so a decided pair's may include {null}."]
    return []


def about_differences(subject: Subject) -> list[str]:
    """Say what the intervals of the test's own differences promise."""
    are_separate = len(subject.findings) > 1 and all(finding.statement.error_rate for finding in subject.findings)
    found = subject.by_env(lambda finding: finding.statement.about_intervals)
    if found and are_separate:
        found.append("That is for each env alone.")
    pairs = [pair for entry in subject.every_entry for pair in entry.part.result.pairs if pair.mean_a is not None]
    if found and any(pair.low is None and pair.high is None for pair in pairs):
        found.append("A difference without an interval has too few runs for a bounded one.")
    found += _about_wide_intervals(subject)
    if any(entry.part.counts_successes for entry in subject.every_entry):
        found.append("Differences between scores of 0 and 1 are in percentage points.")
    return list(map(breakable, found))


def _from_the_baseline(subject: Subject, entry: Entry, agent: str) -> Cell:
    pair = from_its_side(entry.part.result.pairs, agent).get(subject.baseline or "")
    if pair is None:
        return MISSING
    cell = _difference(entry.part, pair)
    if entry.whole.is_suite:  # Its test has no interval for a difference of means.
        a, b = (next(rank for rank in entry.part.ranking if rank.agent == name) for name in (agent, pair.agent_b))
        half = _half_width(entry.part, pair)
        if a.mean is not None and b.mean is not None and half is not None:
            difference = a.mean - b.mean
            cell = cells.with_interval(difference, difference - half, difference + half)
    return cells.marked(cell, _marks(subject, entry.verdicts(agent)))


def ablation(subject: Subject) -> Grid:
    """Make the table of differences from the baseline. On a single env, it has a row for each agent."""
    label = subject.label("tab", "ablation")
    footnotes = [breakable(f"The baseline is {subject.style.label(subject.baseline or '')}.")]
    footnotes.append(rf"The notes of Table~\ref{{{subject.label('tab', 'results')}}} apply here too.")
    opening = "Ablation: each agent's mean score minus the baseline's"
    if subject.findings[0].is_suite:
        caption = rf"{opening}, with an approximate 95\% interval that is descriptive."
    else:
        caption = f"{opening}, with the test's confidence interval, over the runs up to its verdict."
        footnotes += about_differences(subject)
    if len(subject.entries) == 1 and not subject.findings[0].is_suite:
        return pairs_table(subject, label, f"{caption} Undecided does not mean equal.", footnotes)
    caption += f" {_signs(subject)} Marks come from tests ({_error_rate(subject)}). Unmarked agents may still differ."
    titles = {agent: subject.style.label(agent) for agent in subject.agents if agent != subject.baseline}
    keys, columns = _by_env_and_agent(subject, titles, _from_the_baseline)
    return Grid(label, subject.words(caption), keys, columns, [*_notes_on_the_marks(subject), *footnotes])


def over_the_suite(subject: Subject) -> Grid:
    who, whom = ("an agent", "the baseline") if subject.baseline else ("A", "B")
    caption = (
        f"Verdicts over the whole suite. The estimate is the probability that a run of {who} beats a run of {whom} on "
        f"one of these environments drawn at random, with its confidence interval ({_error_rate(subject)}). It ignores "
        "the size of a win. Undecided does not mean equal."
    )
    footnotes = [latex_text(f"The baseline is {subject.style.label(subject.baseline)}.")] if subject.baseline else []
    footnotes += map(breakable, [*notes.about_the_margins(subject), *_about_wide_intervals(subject)])
    return pairs_table(subject, subject.label("tab", "suite"), caption, footnotes)


def tables(subject: Subject) -> list[Grid]:
    found = [means(subject)]
    if subject.findings[0].is_suite:
        found.append(over_the_suite(subject))
    if subject.baseline and all(finding.statement.tests_pairs for finding in subject.findings):
        found.append(ablation(subject))
    return found
