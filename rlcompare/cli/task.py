"""rlcompare task DIR NUMBER

Train or evaluate one planned run of a study, if it is still needed, and update the tables. Runs are numbered from 0,
interim by interim. This is what each task of scripts/array.sbatch calls.
"""

from pathlib import Path

from rlcompare.analysis.replay import StoredStudy
from rlcompare.analysis.searching import StoredSearch
from rlcompare.compat import require_posix
from rlcompare.controllers.result import Trial
from rlcompare.errors import InputError
from rlcompare.report.progress import TerminalListener
from rlcompare.running.tasks import ClusterTask, SearchTask, StudyTask
from rlcompare.store.searches import is_a_search


def _study_task(out: str) -> StudyTask:
    return StudyTask(StoredStudy.open(Path(out)), TerminalListener())


def _task(out: str) -> ClusterTask:
    return SearchTask(StoredSearch.open(Path(out)), TerminalListener()) if is_a_search(Path(out)) else _study_task(out)


def run_unattended(out: str, trial: Trial) -> None:
    """Run one trial of an unattended study or search.

    Keep this name and these arguments, because jobs that an earlier release has queued still call this function.
    """
    _task(out).unattended(trial)


def main(arguments: list[str]) -> None:
    """Run one task. In the arrays that rlcompare submits, the second argument is the array's name, or `watch`."""
    require_posix()
    which = arguments[1] if len(arguments) == 2 else ""
    if which.isdigit():
        _study_task(arguments[0]).numbered(int(which))
    elif which == "watch":
        _task(arguments[0]).watch()
    elif which.startswith("rlcompare-"):
        _task(arguments[0]).of_array(which)
    else:
        raise InputError("Usage: rlcompare task DIR NUMBER")
