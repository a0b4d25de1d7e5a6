"""Results on several envs, taken together."""

import dataclasses
import functools
import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from rlcompare.controllers.result import Verdict
from rlcompare.report import caveats, layout
from rlcompare.report.layout import Table
from rlcompare.report.summary import Summary
from rlcompare.report.wording import count, listed
from rlcompare.stats import aggregate

MOST_PAIRS = 21
MOST_RUNS = 200  # Of each agent on each env, in the aggregates.
Estimate = tuple[float, float, float]  # With the ends of its interval.


def _outcomes(summary: Summary) -> dict[str, Counter[Verdict]]:
    outcomes: dict[str, Counter[Verdict]] = {agent: Counter() for agent in summary.result.scores}
    for pair in summary.result.pairs:
        outcomes[pair.agent_a][pair.verdict] += 1
        outcomes[pair.agent_b][pair.verdict.reversed()] += 1
    return outcomes


def _cell(estimate: Estimate) -> str:
    return "{:.3f} ({:.3f} to {:.3f})".format(*estimate)


@dataclass
class Suite:
    """`scales` gives the scores that count as 0 and 1 on each env; without it, the worst and the best run do."""

    summaries: Sequence[Summary]
    scales: Mapping[str, Sequence[float]] = field(default_factory=dict)

    @functools.cached_property
    def agents(self) -> list[str]:
        return list(dict.fromkeys(agent for summary in self.summaries for agent in summary.result.scores))

    @functools.cached_property
    def totals(self) -> dict[str, Counter[Verdict]]:
        """By agent, the one with the most net wins first."""
        totals: dict[str, Counter[Verdict]] = {agent: Counter() for agent in self.agents}
        for summary in self.summaries:
            for agent, outcomes in _outcomes(summary).items():
                totals[agent] += outcomes
        return dict(sorted(totals.items(), key=lambda item: item[1][Verdict.WORSE] - item[1][Verdict.BETTER]))

    def by_env(self) -> Table:
        rows = []
        for summary in self.summaries:
            result = summary.result
            cells = {
                a: f"{n[Verdict.BETTER]}–{n[Verdict.WORSE]} ({result.runs[a]})" for a, n in _outcomes(summary).items()
            }
            best = (result.best or "–") if result.finished else "unfinished"
            rows.append([summary.env, best, *(cells.get(agent, "") for agent in self.totals)])
        title = "Verdicts by env: wins–losses (runs used)"
        return Table(title, ["Env", "Best", *self.totals], "ll" + "r" * len(self.agents), rows)

    def by_agent(self) -> Table:
        shown = [v for v in Verdict if v in (Verdict.BETTER, Verdict.WORSE) or any(n[v] for n in self.totals.values())]
        words = {Verdict.BETTER: "Wins", Verdict.WORSE: "Losses"}
        best = Counter(summary.result.best for summary in self.summaries)
        rows = [[agent, *(str(n[v]) for v in shown), str(best[agent])] for agent, n in self.totals.items()]
        header = ["Agent", *(words.get(verdict, verdict.title()) for verdict in shown), "Envs where best"]
        return Table("Verdicts by agent, over all envs", header, "l" + "r" * (len(header) - 1), rows)

    def decisions(self) -> Table:
        tables = [layout.decisions(summary) for summary in self.summaries]
        rows = [
            [summary.env, *row] for summary, table in zip(self.summaries, tables, strict=True) for row in table.rows
        ]
        return dataclasses.replace(
            tables[0], title="Every decision", header=["Env", *tables[0].header], align="l" + tables[0].align, rows=rows
        )

    def answer(self) -> str:
        pairs = sum(len(summary.result.pairs) for summary in self.summaries)
        decided = sum(outcomes[Verdict.BETTER] for outcomes in self.totals.values())
        records = {agent: (n[Verdict.BETTER], n[Verdict.WORSE]) for agent, n in self.totals.items()}
        wins, losses = next(iter(records.values()))
        leaders = [agent for agent, record in records.items() if record == (wins, losses)]
        text = f"Over {len(self.summaries)} envs, {decided:,} of {count(pairs, 'pair')} most likely differ"
        if decided:
            text += f"; the best record, {wins} won and {losses} lost, is that of {listed(leaders)}"
        unfinished = sum(not summary.result.finished for summary in self.summaries)
        return text + (
            f"; {unfinished} of the envs {'is' if unfinished == 1 else 'are'} unfinished." if unfinished else "."
        )

    def error_rate(self) -> str:
        first, envs = self.summaries[0].result, len(self.summaries)
        if all(s.controller["name"] == "fdr" and s.result.details == first.details for s in self.summaries):
            return first.guarantee
        rates = [s.controller.get("alpha", s.controller.get("risk", 0)) for s in self.summaries]
        if 0 in rates or any(summary.controller["name"] == "fdr" for summary in self.summaries):
            return "No error rate holds across these envs: each study has only its own guarantee, if any."
        key = "alpha" if "alpha" in self.summaries[0].controller else "risk"
        overall = f"as high as {sum(rates):.3g}" if sum(rates) < 1 else "close to 1"
        return (
            f"The error rate of {max(rates):g} holds for each env alone, not across them: the chance of a false "
            f"verdict somewhere among the {envs} may be {overall}. For {max(rates):g} overall, set "
            f"controller.{key}={max(rates) / envs:.3g} beforehand, or use controller=fdr on fixed numbers of runs."
        )

    def warnings(self) -> list[str]:
        where: dict[str, list[str]] = {}
        for summary in self.summaries:
            for warning in caveats.warnings(summary):
                where.setdefault(warning, []).append(summary.env)
        if len(where) > 12:  # One for each kind, which is what stands before the names in brackets.
            merged: dict[str, list[str]] = {}
            for warning, envs in where.items():
                merged.setdefault(caveats.without_names(warning), []).extend(envs)
            where = {warning: list(dict.fromkeys(envs)) for warning, envs in merged.items()}
        return [
            warning
            if len(envs) == len(self.summaries)
            else f"On {listed(envs) if len(envs) < 5 else f'{len(envs)} envs'}: {warning}"
            for warning, envs in where.items()
        ]

    def _normalised(self, summary: Summary, agent: str) -> np.ndarray:
        everyone = [score for scores in summary.result.scores.values() for score in scores]
        zero, one = self.scales.get(summary.env) or (min(everyone), max(everyone))[:: 1 if summary.maximize else -1]
        scores = np.array(summary.result.scores[agent])
        return (scores - zero) / (one - zero) if one != zero else np.full(len(scores), 0.5)

    @functools.cached_property
    def matrices(self) -> dict[str, np.ndarray]:
        """Normalised runs × envs for the agents that ran everywhere, each cut to its fewest runs on any env."""
        fewest = {a: min(len(s.result.scores.get(a, ())) for s in self.summaries) for a in self.agents}
        return {
            agent: np.column_stack([self._normalised(summary, agent)[:runs] for summary in self.summaries])
            for agent, runs in fewest.items()
            if runs
        }

    @functools.cached_property
    def resamples(self) -> dict[str, np.ndarray]:
        rng = np.random.default_rng(0)
        return {agent: aggregate.resampled(scores[:MOST_RUNS], rng) for agent, scores in self.matrices.items()}

    @functools.cached_property
    def means(self) -> dict[str, Estimate]:
        """Interquartile means, the highest first."""
        means = {}
        for agent, scores in self.matrices.items():
            low, high = aggregate.band(aggregate.interquartile_mean(self.resamples[agent]))
            means[agent] = float(aggregate.interquartile_mean(scores[:MOST_RUNS])), low, high
        return dict(sorted(means.items(), key=lambda item: -item[1][0]))

    @functools.cached_property
    def improvements(self) -> dict[tuple[str, str], Estimate]:
        pairs = list(itertools.combinations(self.means, 2))
        chances = {}
        for a, b in pairs if len(pairs) <= MOST_PAIRS else itertools.pairwise(self.means):
            low, high = aggregate.band(aggregate.improvement(self.resamples[a], self.resamples[b]))
            chance = aggregate.improvement(self.matrices[a][:MOST_RUNS], self.matrices[b][:MOST_RUNS])
            chances[a, b] = float(chance), low, high
        return chances

    def aggregates(self) -> list[Table]:
        means = [[agent, str(min(MOST_RUNS, len(self.matrices[agent]))), _cell(e)] for agent, e in self.means.items()]
        chances = [[*names, _cell(estimate)] for names, estimate in self.improvements.items()]
        tables = [
            Table("Interquartile mean (descriptive)", ["Agent", "Runs per env", "IQM (95% interval)"], "lrr", means),
            Table(
                "Probability of improvement (descriptive)", ["A", "B", "P(A beats B) (95% interval)"], "llr", chances
            ),
        ]
        return [table for table in tables if table.rows]

    def about_aggregates(self) -> str:
        scale = "by the given scales" if self.scales else "so that its worst run is 0 and its best 1"
        absent = [agent for agent in self.agents if agent not in self.matrices]
        return (
            f"These figures describe and do not test: their stratified bootstrap intervals ignore early stopping and "
            f"multiple comparisons. Each env's scores are normalised {scale}, and each agent gives the same number of "
            "its first runs to every env."
        ) + (f" Left out, for want of runs on some env: {listed(absent)}." if absent else "")
