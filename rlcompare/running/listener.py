"""What a running study tells whoever shows its progress."""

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
    """It only shows things. No table or verdict depends on what it does."""

    def note(self, text: str, *, is_warning: bool = False) -> None: ...

    def began(self, study: StoredStudy, finding: Finding, where: str) -> None:
        """The study is stored, and is about to run `where`."""

    def working(self, active: Collection[Trial], workers: int) -> None:
        """These runs are under way. This is called several times a second."""

    def looked(self, finding: Finding) -> None:
        """An interim is complete."""

    def stopped(self) -> None:
        """Nothing more will be started, whether or not there is an answer."""

    def finished(self, finding: Finding, page_failure: str) -> None:
        """The tables are written. `page_failure` says why the page could not be drawn, if so."""

    def search_began(self, search: StoredSearch, where: str) -> None:
        """A search is stored, and is about to run `where`."""

    def searched(self, tuning: Tuning) -> None:
        """More of the search's runs have ended."""

    def search_finished(self, search: StoredSearch, tuning: Tuning) -> None:
        """The search has its winners, and its files are written."""

    def summed_up(self, overview: Overview, folders: Sequence[Path]) -> None:
        """Each of several envs has had its own study."""
