"""Run a study from its start until its tables are written."""

from collections.abc import Callable, Sequence
from contextlib import closing, suppress

from rlcompare.analysis.overview import Overview
from rlcompare.analysis.replay import StoredStudy
from rlcompare.analysis.searching import StoredSearch
from rlcompare.analysis.workload import Workload
from rlcompare.errors import InputError, StudyHalted
from rlcompare.report.terminal import short_path
from rlcompare.running import results
from rlcompare.running.gate import enforce
from rlcompare.running.listener import Listener
from rlcompare.running.loop import Executor, drive
from rlcompare.running.publishing import Publisher
from rlcompare.running.searching import conduct_search
from rlcompare.running.starting import Start
from rlcompare.store.tables import runs_in_tables


def _begin(start: Start, listener: Listener) -> StoredStudy:
    study = start.study
    for line in start.begin():
        listener.note(line, is_warning=True)
    if lost := study.lost(runs_in_tables(study.out)):
        advice = "The tables stay as they are until the study has what it needs."
        listener.note(f"{results.about_lost_runs(study, lost)} {advice}", is_warning=True)
    return study


def one_by_one(starts: Sequence[Start], run: Callable[[StoredStudy], None], listener: Listener) -> None:
    """Run one study, or one study for each env in turn.

    Raises `RequirementNotMet` if the results do not show what `require` asks for.
    """
    if len(starts) == 1:
        run(_begin(starts[0], listener))
    else:
        _each_env(starts, run, listener)
    if require := starts[0].study.settings.require:
        enforce([results.finding_of(start.study, intervals=False) for start in starts], require, listener.note)


def _each_env(starts: Sequence[Start], run: Callable[[StoredStudy], None], listener: Listener) -> None:
    """Run a study for each env. A study that halts does not stop the others, unless it was cancelled."""
    halts = []
    for start in starts:
        try:
            run(_begin(start, listener))
        except StudyHalted as error:
            if start.study.cancelled:
                raise
            halts.append(f"{short_path(start.study.out)}: {error}")
        listener.note("")
    findings = [results.finding_of(start.study, intervals=False) for start in starts]
    folders = [start.study.out for start in starts]
    listener.summed_up(Overview(results.labelled(findings, folders)), folders)
    if halts:
        raise StudyHalted("\n".join(halts))


def _until_finished(study: StoredStudy, executor: Executor, publisher: Publisher, listener: Listener) -> None:
    has_said_why_it_stays = False

    def on_each_turn() -> None:
        nonlocal has_said_why_it_stays
        listener.working(executor.active, executor.workers)
        publisher.keep_up()
        if study.controller.finished and not has_said_why_it_stays:
            has_said_why_it_stays = True
            listener.note(
                "The study has its verdict and its tables. It stays to finish a run that another study needs."
            )

    try:
        with closing(executor):
            try:
                drive(study, executor, on_each_turn)
            finally:
                listener.stopped()
    except BaseException:
        with suppress(OSError, InputError):
            # An interrupt may have left an interim half applied, so the tables are written from a fresh replay.
            Publisher(StoredStudy.open(study.out), listener).write_everything()
        raise


def conduct(study: Workload, executor: Executor, where: str, listener: Listener) -> None:
    """Drive a study or a search to its end. However it ends, its processes stop and its tables are written."""
    if isinstance(study, StoredSearch):
        return conduct_search(study, executor, where, listener)
    assert isinstance(study, StoredStudy)
    publisher, was_finished = Publisher(study, listener), study.controller.finished
    finding = publisher.finding(curves=was_finished)
    listener.began(study, finding, where)
    if not was_finished:
        publisher.write_if_possible(finding, page=False)
    _until_finished(study, executor, publisher, listener)
    if not was_finished:
        finding = publisher.finding(curves=True)
        listener.looked(finding)
    listener.finished(finding, publisher.write(finding, page=True))
