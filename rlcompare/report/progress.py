"""What the user sees while a study runs: a live panel on a terminal, and plain lines elsewhere."""

import shlex
import time
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from rlcompare.analysis.overview import Overview
from rlcompare.analysis.replay import StoredStudy
from rlcompare.analysis.searching import StoredSearch
from rlcompare.controllers.base import WORST
from rlcompare.controllers.result import Pair, Trial, Verdict
from rlcompare.evidence.findings import Finding
from rlcompare.evidence.searches import Tuning
from rlcompare.report import sentences, terminal
from rlcompare.report.numbers import count, duration, figure
from rlcompare.report.opening import announce
from rlcompare.report.search_progress import SearchProgress, name_files, show_search
from rlcompare.report.terminal import printable, say, short_path
from rlcompare.report.time_left import Forecast

FIRST_FORECAST_SECONDS = 30
LONGEST_SILENCE_SECONDS = 600
MOST_BARS = 16
MOST_LINES = 12


class TerminalListener:
    """The `running.Listener` that prints. If a `label` is given, it starts each line and there is no live panel."""

    def __init__(self, label: str | None = None) -> None:
        self._console = terminal.new_console(label=label)

    def note(self, text: str, *, is_warning: bool = False) -> None:
        say(self._console, text, "yellow" if is_warning else None)

    def began(self, study: StoredStudy, finding: Finding, where: str) -> None:
        announce(self._console, study, finding, where)
        self._study = study
        kind = EpisodeProgress if study.design.is_an_evaluation else Progress
        self._progress = kind(self._console, study)
        self._progress.report_interim(finding)
        self._progress.report_retraining(study.controller.ask())

    def working(self, active: Collection[Trial], workers: int) -> None:
        self._progress.update(active, workers)

    def looked(self, finding: Finding) -> None:
        self._progress.report_runs()
        self._progress.report_interim(finding)

    def stopped(self) -> None:
        self._progress.close()

    def finished(self, finding: Finding, page_failure: str) -> None:
        terminal.show_finding(self._console, finding)
        terminal.name_tables(self._console, self._study.out)
        terminal.name_paper(self._console, self._study.out)
        if self._study.settings.report:
            terminal.name_page(self._console, self._study.out, page_failure)

    def search_began(self, search: StoredSearch, where: str) -> None:
        self._search_progress = SearchProgress(self._console, search, where)

    def searched(self, tuning: Tuning) -> None:
        self._search_progress.update(tuning)

    def search_finished(self, search: StoredSearch, tuning: Tuning) -> None:
        show_search(self._console, tuning)
        name_files(self._console, search)

    def summed_up(self, overview: Overview, folders: Sequence[Path]) -> None:
        terminal.show_overview(self._console, overview)
        say(self._console, f"For one report: {shlex.join(['rlcompare', 'report', *map(short_path, folders)])}")


def _values(names: Iterable[str], scores: Sequence[float]) -> str:
    shown = ("worst" if abs(score) == WORST else figure(score) for score in scores)
    return ", ".join(f"{name} {value}".strip() for name, value in zip(names, shown, strict=True))


def _key(pair: Pair) -> tuple[str, str, str]:
    return pair.score_name, pair.agent_a, pair.agent_b


class Progress:
    """Reports one study's runs as they end, and each of its interims."""

    def __init__(self, console: Console, study: StoredStudy) -> None:
        self._console, self._study, self._workers = console, study, 1
        self._forecast = Forecast(study)
        self._is_live = console.is_terminal and console.file.isatty()  # Jupyter shows colours but cannot redraw.
        self._live = Live(console=console, transient=True, auto_refresh=False)
        self._scored, self._failed = set(study.scores), set(study.failures)
        self._looks = -1
        self._known: set[tuple[str, str, str]] = set()
        self._explained: set[tuple[str, str]] = set()
        self._began = self._drawn = time.monotonic()
        self._next_line = self._began + FIRST_FORECAST_SECONDS

    def update(self, active: Collection[Trial], workers: int) -> None:
        """Report the runs that have ended, and redraw the panel. Without a panel, print a status line now and then."""
        self._workers, now = workers, time.monotonic()
        self.report_runs()
        self.report_retraining(active)
        if now >= self._next_line:
            self._next_line = now + min(now - self._began, LONGEST_SILENCE_SECONDS)
            if not self._is_live and active:
                running = "; ".join(self._describe(trial)[0] for trial in list(active)[:MOST_BARS])
                say(self._console, f"Running: {running}")
                say(self._console, self._time_left(active))
        if self._is_live and now - self._drawn >= 1:
            self._drawn = now
            self._live.start()
            self._live.update(self._panel(active), refresh=True)

    def report_retraining(self, trials: Collection[Trial]) -> None:
        """Say why stored runs are trained again, once for each agent and reason."""
        for trial in trials:
            why = self._study.standing(trial).why_again
            if why and (trial.label, why) not in self._explained:
                self._explained.add((trial.label, why))
                say(self._console, f"A stored run of {trial.label} must be trained again: {why}.", "yellow")

    def _time_left(self, active: Collection[Trial]) -> str:
        return self._forecast.sentence(active, self._workers) or "Time left: not known until a run reports or ends."

    def _describe(self, trial: Trial) -> tuple[str, float | None]:
        """Return a line about an active run, and the share of its steps that it has done, if that is known."""
        if self._study.standing(trial).only_evaluates:
            return f"{trial.label} run {trial.index}, being evaluated", None
        progress, steps = self._forecast.progress(trial), self._study.parts[trial.env].steps
        if not progress or not steps:
            return f"{trial.label} run {trial.index}", None
        share = min(1.0, progress.step / steps)
        return f"{trial.label} run {trial.index} at {share:.0%} ({progress.rate:,.0f} steps/s)", share

    def _panel(self, active: Collection[Trial]) -> Group:
        bars, needed = Table.grid(padding=(0, 2)), set(self._study.controller.ask())
        for trial in list(active)[:MOST_BARS]:
            text, share = self._describe(trial)
            early = "" if trial in needed else ", started early"
            bars.add_row(ProgressBar(1, share or 0, width=20), Text(printable(text + early)))
        more = [Text(f"and {len(active) - MOST_BARS} more")] if len(active) > MOST_BARS else []
        return Group(bars, *more, Text(printable(self._time_left(active)), "bold"))

    def report_runs(self) -> None:
        study = self._study
        for trial in [trial for trial in study.scores if trial not in self._scored]:
            self._scored.add(trial)
            record = study.answered[trial].record if trial in study.answered else None
            value = _values(study.parts[trial.env].named_scores, study.scores[trial])
            if record is None:
                say(self._console, f"  {trial.label} run {trial.index}: {value} (failed_score)")
                continue
            took = duration(record.wall_seconds) if record.study == study.key else "trained by another study"
            is_recorded = study.parts[trial.env].agents[trial.agent].is_recorded
            say(self._console, f"  {trial.label} run {trial.index}: {value} ({'recorded' if is_recorded else took})")
        for trial in study.failures.keys() - self._failed:
            self._failed.add(trial)
            what = study.failures[trial].detail.rstrip(".")
            say(self._console, f"  {trial.label} run {trial.index} failed: {what}. No new runs will start.", "red")

    def report_interim(self, finding: Finding) -> None:
        """Print the new verdicts, if an interim has been completed since the last call."""
        looks, result = self._study.controller.looks, finding.result
        fresh = [p for p in result.pairs if p.verdict is not Verdict.OPEN and _key(p) not in self._known]
        self._known.update(map(_key, fresh))
        if looks > max(0, self._looks):
            if result.finding:
                fresh = [pair for pair in fresh if pair.verdict is not Verdict.UNDECIDED]
            is_a_gate = finding.method.controller.is_a_gate
            news = [
                (f"for {pair.score_name}, " if pair.score_name else "") + sentences.pair_phrase(pair, is_a_gate)
                for pair in fresh[:MOST_LINES]
            ]
            if len(fresh) > MOST_LINES:
                news.append(f"{len(fresh) - MOST_LINES} more verdicts")
            if result.finding:
                news.append(result.finding)
            elif still := len(result.pairs) - len(self._known):
                news.append(f"{count(still, 'comparison' if finding.by_score else 'pair')} open")
            runs = count(sum(result.runs.values()), "run")
            say(self._console, f"Interim {looks}, {runs}: {'; '.join(news)}.", "bold")
        self._looks = looks

    def close(self) -> None:
        if self._live.is_started:
            self._live.stop()


class EpisodeProgress(Progress):
    """Reports an evaluation of trained policies. It has many blocks, so a line is printed only at each look."""

    def update(self, active: Collection[Trial], workers: int) -> None:
        """Show nothing between the test's looks at the scores."""

    def report_retraining(self, trials: Collection[Trial]) -> None:
        """Show nothing, since an evaluation trains nothing."""

    def report_runs(self) -> None:
        """Show nothing for single blocks, since `report_interim` prints the means so far."""

    def report_interim(self, finding: Finding) -> None:
        if self._study.controller.looks and not finding.result.finished:
            means = ", ".join(
                f"{rank.agent} {figure(rank.mean)}" for rank in finding.each_score[0].ranking[:MOST_LINES]
            )
            still = count(sum(pair.verdict is Verdict.OPEN for pair in finding.result.pairs), "comparison")
            say(self._console, f"After {self._study.controller.looks:,} episodes: means of {means}; {still} open.")
