"""The events that a running study reports to whatever shows its progress."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Protocol

from rlcompare.analysis.overview import Overview
from rlcompare.analysis.replay import StoredStudy
from rlcompare.analysis.searching import StoredSearch
from rlcompare.controllers.result import Trial
from rlcompare.evidence.findings import Finding
from rlcompare.evidence.searches import Tuning


class Listener(Protocol):
    """Shows the progress of a study or a search. No table or verdict depends on what a listener does."""

    def note(self, text: str, *, is_warning: bool = False) -> None: ...

    def began(self, study: StoredStudy, finding: Finding, where: str) -> None:
        """Show that the study is stored and about to run. `where` is a phrase such as "on SLURM"."""

    def working(self, active: Collection[Trial], workers: int) -> None:
        """Show which runs are under way. This is called several times a second."""

    def looked(self, finding: Finding) -> None:
        """Show the finding after an interim is complete."""

    def stopped(self) -> None:
        """Note that no more runs will be started, whether or not the study has its verdict."""

    def finished(self, finding: Finding, page_failure: str) -> None:
        """Show the final finding, once the tables are written.

        `page_failure` says why the report's page could not be drawn. It is empty if there was no such failure.
        """

    def search_began(self, search: StoredSearch, where: str) -> None:
        """Show that a search is stored and about to run. `where` is a phrase such as "on SLURM"."""

    def searched(self, tuning: Tuning) -> None:
        """Show the progress of a search after more of its runs have ended."""

    def search_finished(self, search: StoredSearch, tuning: Tuning) -> None:
        """Show the winners of a search, once its files are written."""

    def summed_up(self, overview: Overview, folders: Sequence[Path]) -> None:
        """Show an overview after each of several envs has had its own study."""
