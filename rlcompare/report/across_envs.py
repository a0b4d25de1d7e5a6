"""The sentences and tables about several envs that were each judged on their own."""

from collections import Counter
from collections.abc import Callable

from rlcompare.analysis.overview import MOST_RUNS, Estimate, Overview, outcomes
from rlcompare.controllers.result import Verdict
from rlcompare.evidence.caveats import Kind
from rlcompare.report import caveats, tables
from rlcompare.report.numbers import count, duration, listed
from rlcompare.report.tables import Table

MOST_WARNINGS = 12


def _for_each_score(overview: Overview, make: Callable[[Overview], Table]) -> Table:
    """Make a table for each score, and stack the tables if there are several scores."""
    each = {name: make(own) for name, own in overview.by_score.items()}
    return each.get("") or tables.stacked(next(iter(each.values())).title, "Score", each)


def by_env(overview: Overview) -> Table:
    return _for_each_score(overview, _by_env)


def by_agent(overview: Overview) -> Table:
    return _for_each_score(overview, _by_agent)


def _by_env(overview: Overview) -> Table:
    rows, agents = [], list(dict.fromkeys([*overview.totals, *overview.agents]))
    for finding in overview.findings:
        result = finding.result
        cells = {a: f"{n[Verdict.BETTER]}–{n[Verdict.WORSE]} ({result.runs[a]})" for a, n in outcomes(finding).items()}
        best = (result.best or "–") if result.finished else "unfinished"
        rows.append([finding.env, best, *(cells.get(agent, "") for agent in agents)])
    return Table("Verdicts by env: wins–losses (runs used)", ["Env", "Best", *agents], "ll" + "r" * len(agents), rows)


def _by_agent(overview: Overview) -> Table:
    words = {Verdict.BETTER: "Wins", Verdict.WORSE: "Losses"}
    shown = [verdict for verdict in Verdict if verdict in words or any(n[verdict] for n in overview.totals.values())]
    best = Counter(finding.result.best for finding in overview.counted)
    rows = [[agent, *(str(n[v]) for v in shown), str(best[agent])] for agent, n in overview.totals.items()]
    header = [
        "Agent",
        *(words.get(verdict, verdict.replace("_", " ").capitalize()) for verdict in shown),
        "Envs where best",
    ]
    return Table("Verdicts by agent, over all envs", header, "l" + "r" * (len(header) - 1), rows)


def decisions(overview: Overview) -> Table:
    return tables.stacked("Every decision", "Env", {each.env: tables.decisions(each) for each in overview.findings})


def answer(overview: Overview) -> str:
    """Summarise the verdicts over all envs, in one sentence for each score."""
    return " ".join(f"For {name}: {_answer(own)}" if name else _answer(own) for name, own in overview.by_score.items())


def _answer(overview: Overview) -> str:
    pairs = sum(len(finding.result.pairs) for finding in overview.counted)
    decided = sum(own[Verdict.BETTER] for own in overview.totals.values())
    records = {agent: (n[Verdict.BETTER], n[Verdict.WORSE]) for agent, n in overview.totals.items()}
    wins, losses = next(iter(records.values()))
    leaders = [agent for agent, record in records.items() if record == (wins, losses)]
    text = f"Over {count(len(overview.counted), 'env')}, {decided:,} of {count(pairs, 'pair')} most likely differ"
    if decided:
        text += f"; the best record, {wins} won and {losses} lost, is that of {listed(leaders)}"
    if passed := sum(own[Verdict.NO_WORSE] for own in overview.totals.values()):
        text += f"; in {passed:,}, the agent is no worse than the baseline, within the margin"
    if unfinished := sum(not finding.result.finished for finding in overview.counted):
        text += f"; {unfinished} of the envs {'is' if unfinished == 1 else 'are'} unfinished"
    return f"{text}."


def guarantee(overview: Overview) -> str:
    """State the error rate that holds across the envs, if there is one."""
    first, envs = overview.counted[0], len(overview.counted)
    statements = [finding.statement for finding in overview.counted]
    one_family = all(each.result.details == first.result.details for each in overview.counted)
    if envs == 1 or (one_family and all(statement.over_all_envs for statement in statements)):
        return first.result.guarantee
    rates = [statement.error_rate for statement in statements if statement.error_rate]
    if len(rates) < envs:
        return "No error rate holds across these envs: each study has only its own guarantee, if any."
    overall = f"as high as {sum(rates):.3g}" if sum(rates) < 1 else "close to 1"
    return (
        f"The error rate of {max(rates):g} holds for each env alone, not across them: the chance of a false verdict "
        f"somewhere among the {envs} may be {overall}."
    )


def error_rate(overview: Overview) -> str:
    """State the guarantee across the envs, and how to get a stronger one."""
    statements = [finding.statement for finding in overview.counted]
    rates = [statement.error_rate for statement in statements if statement.error_rate]
    if len(statements) == 1 or len(rates) < len(statements):
        return guarantee(overview)
    return (
        f"{guarantee(overview)} For {max(rates):g} overall, set controller.{statements[0].error_key}="
        f"{max(rates) / len(rates):.3g} beforehand, or use controller=fdr on fixed numbers of runs. For one verdict "
        "over all of them, use controller=suite."
    )


def _on(envs: list[str], overview: Overview) -> str:
    if len(envs) == len(overview.findings):
        return ""
    return f"On {listed(envs) if len(envs) < 5 else f'{len(envs)} envs'}: "


def warnings(overview: Overview, grave_only: bool = False) -> list[str]:
    """Return the warnings of all envs, each with the envs to which it applies.

    If there would be more than `MOST_WARNINGS`, only the first of each kind is written out, with a count of the other
    envs.
    """
    where: dict[tuple[Kind | None, str], list[str]] = {}
    for finding in overview.findings:
        own = [(caveat.kind, caveats.worded(caveat)) for caveat in caveats.caveats_of(finding)]
        own = [(kind, sentence) for kind, sentence in own if kind in caveats.GRAVE or not grave_only]
        for key in [*own, *((None, note) for note in finding.result.notes)]:
            where.setdefault(key, []).append(finding.env)
    lines, shown = [], set()
    for (kind, sentence), envs in where.items():
        is_merged = len(where) > MOST_WARNINGS and kind not in (None, Kind.WORDED)
        if is_merged and kind in shown:
            continue
        shown.add(kind)
        alike = {env for (other, _), places in where.items() if other == kind for env in places} - set(envs)
        rest = f" The same warning applies to {count(len(alike), 'more env')}." if is_merged and alike else ""
        lines.append(f"{_on(envs, overview)}{sentence}{rest}")
    for agent, first, second in overview.copies[:MOST_WARNINGS]:
        lines.insert(0, f"{agent} has the very same scores on {first} and on {second}: check for a wrong copy.")
    if overview.uncounted:
        names = listed([finding.env for finding in overview.uncounted])
        lines.insert(
            0, f"An env counts once, so the paper, the totals, the aggregates and scores.csv leave out {names}."
        )
    return lines


def cost(overview: Overview) -> str:
    cap = sum(finding.statement.most_runs for finding in overview.counted)
    used = [run for finding in overview.counted for run in finding.evidence.runs if finding.uses(run)]
    text = f"{len(used):,} of at most {cap:,} runs were used."
    if seconds := sum(run.cpu_seconds or 0 for run in used):
        text += f" Those with a known CPU time took {duration(seconds)}."
    return text


def _cell(estimate: Estimate) -> str:
    return "{:.3f} ({:.3f} to {:.3f})".format(*estimate)


def aggregates(overview: Overview) -> list[Table]:
    """Tabulate the interquartile means and the probabilities of improvement, for the first score only."""
    overview = overview.first_score
    runs = {agent: str(min(MOST_RUNS, len(matrix))) for agent, matrix in overview.matrices.items()}
    means = [[agent, runs[agent], _cell(estimate)] for agent, estimate in overview.means.items()]
    chances = [[*names, _cell(estimate)] for names, estimate in overview.improvements.items()]
    both = [
        Table("Interquartile mean (descriptive)", ["Agent", "Runs per env", "IQM (95% interval)"], "lrr", means),
        Table("Probability of improvement (descriptive)", ["A", "B", "P(A beats B) (95% interval)"], "llr", chances),
    ]
    return [table for table in both if table.rows]


def about_aggregates(overview: Overview) -> str:
    scale = "by the given scales" if overview.scales else "so that its worst run is 0 and its best 1"
    text = (
        "These figures describe and do not test: their stratified bootstrap intervals ignore early stopping and "
        f"multiple comparisons. Each env's scores are normalised {scale}, and each agent gives the same number of "
        "its first runs to every env."
    )
    if name := next(iter(overview.by_score)):
        text += f" They and the files for rliable are of the first score alone, {name}."
    if absent := [agent for agent in overview.agents if agent not in overview.first_score.matrices]:
        text += f" Left out, because they have no runs on some env: {listed(absent)}."
    return text
