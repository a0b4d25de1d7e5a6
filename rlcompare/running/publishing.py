"""Put findings into their folder, without harm to a study, an input, or results that nothing else holds."""

import time
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from rlcompare.analysis.overview import Overview
from rlcompare.analysis.replay import StoredStudy
from rlcompare.errors import InputError
from rlcompare.evidence import decisions_json
from rlcompare.evidence.findings import Evidence, Finding
from rlcompare.report import publish
from rlcompare.report.terminal import short_path
from rlcompare.running import results
from rlcompare.running.listener import Listener
from rlcompare.spec.design import differences
from rlcompare.spec.encoding import read_if_sound
from rlcompare.store.tables import runs_in_tables

MOST_AGENTS_FOR_EARLY_INTERVALS = 12  # For more, they would hold up every interim, so they wait for the end.
EVALUATION_SECONDS = 10  # Between two updates of the tables of an evaluation, which looks after every episode.
PAGE_SECONDS = 120  # Drawing takes a few seconds, in which no run is started.


def check_study_folder(study: StoredStudy) -> None:
    """Refuse, before any training, a folder in which the study's tables would replace something else."""
    out = study.out
    index = read_if_sound(out / "decisions.json", decisions_json.Index)
    if index is not None and not (out / "design.json").exists():
        stored = read_if_sound(out / "decisions.json", decisions_json.Rows) and results.stored_finding(out)
        design = stored.evidence.design if stored else None
        if design is None or differences(design, study.design):
            raise InputError(f"{out} holds the tables of something else. Choose another out=FOLDER.")
    publish.check_study(study.design, out, study.settings.report)


class Publisher:
    """Keeps a study's tables up to date: after every interim, and with the curves and the page now and then."""

    def __init__(self, study: StoredStudy, listener: Listener) -> None:
        self._study, self._listener = study, listener
        self._looks = study.controller.looks
        self._next_page, self._page_is_stale = time.monotonic() + PAGE_SECONDS, True
        self._pause = EVALUATION_SECONDS if study.design.is_an_evaluation else 0
        self._next_tables = time.monotonic() + self._pause

    def finding(self, *, curves: bool) -> Finding:
        controller = self._study.controller
        are_quick = (
            len(controller.agents) <= MOST_AGENTS_FOR_EARLY_INTERVALS and not self._study.design.is_an_evaluation
        )
        intervals = controller.finished or are_quick
        return results.finding_of(self._study, intervals=intervals, curves=curves)

    def write(self, finding: Finding, *, page: bool) -> str:
        """Write the tables, and perhaps the page. Returns why that could not be drawn, if so.

        Tables with runs that the store has lost stay as they are until the study is finished.
        """
        study, out = self._study, self._study.out
        if study.lost(runs_in_tables(out)):
            if not study.controller.finished:
                return ""
            if (out / "scores.csv").exists():
                copy = short_path(publish.keep_a_copy(out))
                news = f"The earlier tables had runs that the store has lost. Their scores are in {copy}."
                self._listener.note(news, is_warning=True)
        publish.write_tables(Overview([finding]), out, keep_page=study.settings.report)
        publish.keep_style(out, study.settings.style)
        if page and (warning := publish.write_paper(Overview([finding]), out, figures=study.settings.report)):
            self._listener.note(f"Warning: {warning}", is_warning=True)
        return publish.write_pages(Overview([finding]), out) if page and study.settings.report else ""

    def write_if_possible(self, finding: Finding, *, page: bool) -> None:
        try:
            self.write(finding, page=page)
        except InputError as error:  # Someone's file is in the way, which is no reason to stop training.
            self._listener.note(f"The tables are not updated: {error}", is_warning=True)

    def keep_up(self) -> None:
        """Write whatever is due while the study runs."""
        if self._study.controller.looks != self._looks and time.monotonic() >= self._next_tables:
            self._next_tables = time.monotonic() + self._pause
            self._looks, self._page_is_stale = self._study.controller.looks, True
            finding = self.finding(curves=False)
            self.write_if_possible(finding, page=False)
            self._listener.looked(finding)
        if self._page_is_stale and time.monotonic() >= self._next_page:
            self._next_page, self._page_is_stale = time.monotonic() + PAGE_SECONDS, False
            self.write_if_possible(self.finding(curves=True), page=True)

    def write_everything(self) -> tuple[Finding, str]:
        """Write the tables, the curves and the page. Returns the finding, and why the page could not be drawn."""
        finding = self.finding(curves=True)
        return finding, self.write(finding, page=True)


def check_output_folder(out: Path, inputs: Collection[Path]) -> None:
    """Refuse a folder for an analysis or a report that holds a study or one of the inputs."""
    if (out / "design.json").exists():
        raise InputError(f"{out} holds a study, whose tables must not be overwritten. Choose another out=FOLDER.")
    if any(out in (path.resolve(), path.resolve().parent) for path in inputs):
        raise InputError(f"{out} holds the input, which is never changed. Choose another out=FOLDER.")


def would_lose_runs(evidence: Sequence[Evidence], out: Path, agents: Collection[str] | None, one_env: bool) -> bool:
    """Tell whether `out` holds these runs and more, of the agents and envs that were asked for: an input has shrunk."""
    index = read_if_sound(out / "decisions.json", decisions_json.Index)
    folders = [out / "envs" / Path(name).name for name in index.envs.values()] if index and index.envs else [out]
    tables = [runs_in_tables(folder) for folder in folders]
    if not any(tables):
        return False
    new = Counter((run.agent, run.score) for each in evidence for run in each.runs)
    stored = [Counter((run.agent, run.score) for run in runs if not agents or run.agent in agents) for runs in tables]
    return any(new < each for each in (stored if one_env else [sum(stored, Counter())]))
