"""What the user sees while a study runs: a live panel on a terminal, and plain lines elsewhere."""

import time
from collections.abc import Callable, Collection

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from rlcompare.controllers.result import Trial, Verdict, series_label
from rlcompare.evidence.caveats import Kind
from rlcompare.evidence.findings import Evidence, Finding
from rlcompare.evidence.runs import Engine
from rlcompare.report import caveats, sentences
from rlcompare.report.numbers import count, duration, figure, listed
from rlcompare.report.score_definition import score_definition
from rlcompare.report.terminal import printable, say, short_path
from rlcompare.report.time_left import Forecast
from rlcompare.study.settings import Launcher
from rlcompare.study.study import Study

FIRST_FORECAST_SECONDS = 30
LONGEST_SILENCE_SECONDS = 600
PAGE_SECONDS = 120  # Drawing takes a few seconds, in which no run is started.
MOST_BARS = 16
MOST_LINES = 12
YOUR_OWN = "your own"


KNOWN_BEFOREHAND = (Kind.DEMO, Kind.REANALYSIS, Kind.DAMAGED_FILES, Kind.WRAPPED_SCORES, Kind.ZOO_ENTRY, Kind.ZOO_STEPS)


def _announce_engines(console: Console, study: Study) -> None:
    users: dict[Engine, list[str]] = {}
    for agent in study.controller.agents:
        own = {env: engines[agent] for env, engines in study.settings.engines.items() if agent in engines}
        for env, engine in own.items():
            users.setdefault(engine, []).append(series_label(env if len(set(own.values())) > 1 else "", agent))
    for engine, names in users.items():
        agents = listed(list(dict.fromkeys(names)))
        what = f"the fast engine for {agents}" if engine.is_fast else f"the stock loop for {agents}: {engine.reason}"
        say(
            console,
            f"{'Warning:' if engine.is_mismatch else 'Engine:'} {what}",
            "yellow" if engine.is_mismatch else None,
        )


def _announce_snapshots(console: Console, study: Study) -> None:
    if isinstance(executor := study.settings.executor, Launcher):
        return
    users: dict[str, dict[str, None]] = {}
    for env, name in study.series:
        agent, reason = study.parts[env].agents[name], study.settings.restarts.get(env, {}).get(name)
        if reason is None:
            reason = "executor.snapshot_min is null" if agent.is_built_in else YOUR_OWN
        has_one_reason = len({own.get(name) for own in study.settings.restarts.values()}) <= 1
        users.setdefault(reason, {})[series_label("" if has_one_reason else env, name)] = None
    for reason, names in users.items():
        agents = listed(list(names))
        if reason == YOUR_OWN:
            say(console, f"Resume: an interrupted run of {agents} starts again, unless the agent keeps a checkpoint")
        elif reason:
            say(console, f"Resume: an interrupted run of {agents} starts again from its seed: {reason}")
        else:
            say(console, f"Resume: from a snapshot for {agents}, taken every {executor.snapshot_min:g} min")


def announce(console: Console, study: Study, evidence: Evidence, where: str) -> None:
    controller = study.controller
    least, most = controller.run_limits()
    say(console, f"Comparing {listed(controller.agents)} on {listed([part.env for part in evidence.split()])}", "bold")
    say(console, f"Test:   {controller.describe()}; seed {study.design.method().seed}")
    say(console, f"Score:  {score_definition(evidence)}")
    _announce_engines(console, study)
    _announce_snapshots(console, study)
    say(console, f"Runs:   {least if least == most else f'at least {least} and at most {most}'} in all, {where}")
    say(console, f"Folder: {short_path(study.out)}")
    if study.scores:
        say(console, f"Stored: {count(len(study.scores), 'run')}, which will not be trained again")
    for caveat in evidence.caveats:
        if caveat.kind in KNOWN_BEFOREHAND:
            say(console, caveats.worded(caveat), "yellow")
    say(console)


class Progress:
    """Reports runs as they end, and each interim. `refresh` updates the study's tables, and on request its page."""

    def __init__(self, console: Console, study: Study, workers: int, refresh: Callable[[bool], Finding]) -> None:
        self._refresh = refresh
        self._console, self._study, self._workers = console, study, workers
        self._forecast = Forecast(study)
        self._live = Live(console=console, transient=True, auto_refresh=False)
        self._scored, self._failed = set(study.scores), set(study.failures)
        self._looks = -1
        self._known: set[tuple[str, str]] = set()
        self._began = self._drawn = time.monotonic()
        self._next_line = self._began + FIRST_FORECAST_SECONDS
        self._next_page, self._undrawn = self._began + PAGE_SECONDS, False

    def update(self, active: Collection[Trial]) -> None:
        self._report_runs()
        if self._study.controller.looks != self._looks:
            self._report_interim(self._refresh(False))
            self._undrawn = True
        now = time.monotonic()
        if self._undrawn and now >= self._next_page:
            self._next_page, self._undrawn = now + PAGE_SECONDS, False
            self._refresh(True)
        if now >= self._next_line:
            self._next_line = now + min(now - self._began, LONGEST_SILENCE_SECONDS)
            if not self._console.is_terminal and active:
                say(
                    self._console,
                    "Running: " + "; ".join(self._describe(trial)[0] for trial in list(active)[:MOST_BARS]),
                )
                say(self._console, self._time_left(active))
        if self._console.is_terminal and now - self._drawn >= 1:
            self._drawn = now
            self._live.start()
            self._live.update(self._panel(active), refresh=True)

    def _time_left(self, active: Collection[Trial]) -> str:
        return self._forecast.sentence(active, self._workers) or "Time left: not known until a run reports or ends."

    def _describe(self, trial: Trial) -> tuple[str, float | None]:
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

    def _report_runs(self) -> None:
        study = self._study
        for trial in [trial for trial in study.scores if trial not in self._scored]:
            self._scored.add(trial)
            took = duration(study.records[trial].wall_seconds) if trial in study.records else "failed_score"
            say(self._console, f"  {trial.label} run {trial.index}: {figure(study.scores[trial])} ({took})")
        for trial in study.failures.keys() - self._failed:
            self._failed.add(trial)
            what = study.failures[trial].detail.rstrip(".")
            say(self._console, f"  {trial.label} run {trial.index} failed: {what}. No new runs will start.", "red")

    def _report_interim(self, finding: Finding) -> None:
        looks, result = self._study.controller.looks, finding.result
        fresh = [p for p in result.pairs if p.verdict is not Verdict.OPEN and (p.agent_a, p.agent_b) not in self._known]
        self._known.update((pair.agent_a, pair.agent_b) for pair in fresh)
        if looks > max(0, self._looks):
            if result.finding:
                fresh = [pair for pair in fresh if pair.verdict is not Verdict.UNDECIDED]
            news = [sentences.pair_phrase(pair) for pair in fresh[:MOST_LINES]]
            if len(fresh) > MOST_LINES:
                news.append(f"{len(fresh) - MOST_LINES} more verdicts")
            if result.finding:
                news.append(result.finding)
            elif still := len(result.pairs) - len(self._known):
                news.append(f"{count(still, 'pair')} open")
            runs = count(sum(result.runs.values()), "run")
            say(self._console, f"Interim {looks}, {runs}: {'; '.join(news)}.", "bold")
        self._looks = looks

    def close(self) -> None:
        if self._live.is_started:
            self._live.stop()

    def conclude(self, finding: Finding) -> None:
        self._report_runs()
        self._report_interim(finding)
