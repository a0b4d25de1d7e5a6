"""rlcompare status [DIR]

Show a study's verdicts so far, or the progress of its search, with its runs and their states in SLURM's queue. It
changes nothing, so it is safe while the study runs. DIR may also be a root folder that holds several studies, and then
each study gets one line. The default is the root folder results.
"""

from pathlib import Path

from rich.console import Console

from rlcompare.analysis.compute_cap import allowance
from rlcompare.analysis.replay import StoredStudy
from rlcompare.analysis.search_summary import summary_of
from rlcompare.analysis.searching import StoredSearch
from rlcompare.analysis.workload import Workload
from rlcompare.controllers.result import Trial
from rlcompare.errors import InputError
from rlcompare.executors.slurm import jobs
from rlcompare.executors.slurm.commands import SlurmSilent
from rlcompare.report.search_progress import show_search
from rlcompare.report.tables import Table
from rlcompare.report.terminal import new_console, say, short_path, show_finding, show_table
from rlcompare.report.time_left import Forecast
from rlcompare.running import results
from rlcompare.running.halts import halt_message
from rlcompare.running.searching import finished_summary
from rlcompare.spec.records import Status
from rlcompare.store import searches
from rlcompare.store.tables import runs_in_tables


def one_folder(command: str, arguments: list[str]) -> Path:
    if len(arguments) != 1:
        raise InputError(f"Usage: rlcompare {command} DIR, where DIR is a study's folder.")
    return Path(arguments[0])


def _queue_states(study: Workload, console: Console) -> dict[Trial, str]:
    """Describe the SLURM job of each run in the queue. Warn if SLURM does not answer, or a job can never start."""
    try:
        live = jobs.live_jobs(study)
    except SlurmSilent as error:
        say(console, f"The queue cannot be shown: {error}", "yellow")
        return {}
    if stuck := [job for job in live if job.queued.hopeless]:
        say(console, f"SLURM will never start {len(stuck)} of the jobs ({stuck[0].queued.reason}).", "red")
    reasons = {job.id: "" if job.queued.reason == "None" else f" ({job.queued.reason})" for job in live}
    return {trial: f"job {job.id} {job.queued.state}{reasons[job.id]}" for trial, job in jobs.by_trial(live).items()}


def _overview_row(folder: Path) -> list[str]:
    try:
        study = StoredStudy.open(folder)
    except InputError:
        return [short_path(folder), "unreadable", "", ""]
    if study.lost(runs_in_tables(folder)):
        return [short_path(folder), "runs are missing", str(len(study.scores)), ""]
    running = any(study.state(trial).status is Status.RUNNING for trial in study.controller.ask())
    if study.failures:
        state = "halted"
    elif running:
        state = "running"
    elif allowance(study).overrun():
        state = "at max_cpu_hours"
    else:
        state = "unfinished"
    cap = study.controller.run_limits()[1]
    return [short_path(folder), "finished" if study.controller.finished else state, str(len(study.scores)), str(cap)]


def _search_row(folder: Path) -> list[str]:
    try:
        search = StoredSearch.open(folder / searches.FOLDER)
    except InputError:
        return [short_path(folder), "unreadable", "", ""]
    running = any(search.state(trial).status is Status.RUNNING for trial in search.controller.wanted)
    if search.failures:
        state = "halted"
    elif running:
        state = "running"
    else:
        state = "unfinished"
    return [short_path(folder), f"search {'finished' if finished_summary(search) else state}", "", ""]


def _holds_work(folder: Path) -> bool:
    return (folder / "design.json").exists() or searches.is_only_a_search(folder)


def main(arguments: list[str]) -> None:
    folder, console = one_folder("status", arguments or ["results"]), new_console()
    folder = folder.resolve().parent if searches.is_a_search(folder) else folder
    inside = [] if _holds_work(folder) else sorted(filter(_holds_work, folder.glob("*")))
    if len(inside) > 1:
        rows = [_search_row(each) if searches.is_only_a_search(each) else _overview_row(each) for each in inside]
        show_table(console, Table("Studies", ["Folder", "State", "Runs", "At most"], "llrr", rows))
        return say(console, "\nFor one of them: rlcompare status FOLDER")
    folder = inside[0] if inside else folder
    if searches.is_only_a_search(folder):
        _show_search(console, StoredSearch.open(folder / searches.FOLDER))
    else:
        _show_study(console, folder)


def _show_search(console: Console, search: StoredSearch) -> None:
    tuning = finished_summary(search) or summary_of(search)
    say(console, f"The search {'has finished' if tuning.is_finished else 'is unfinished'}.", "bold")
    show_search(console, tuning)
    if tuning.is_finished and tuning.request.is_alone:
        return
    rows, queued = [], _queue_states(search, console)
    if not tuning.is_finished:
        for trial in search.controller.wanted:
            state = search.state(trial)
            progress = state.attempt.progress() if state.attempt and state.status is Status.RUNNING else None
            step = f"step {progress.step:,} of {search.parts[trial.env].steps:,}" if progress else state.detail
            rows.append([search.describe(trial), state.status, ", ".join(filter(None, [step, queued.get(trial)]))])
    if rows:
        show_table(console, Table("Runs to come", ["Run", "State", "Detail"], "lll", rows))
        say(console)
    if search.failures:
        say(console, halt_message(search), "red")
    elif not queued and not any(row[1] is Status.RUNNING for row in rows):
        say(console, f"Nothing is running. To carry on, in {search.settings.cwd}: {search.settings.command}")


def _show_study(console: Console, folder: Path) -> None:
    if not (folder / "design.json").exists():
        raise InputError(f"{folder} holds no study: it has no design.json.")
    loaded = results.load(folder, intervals=False)
    say(console, f"{loaded.finding.env}: {loaded.finding.statement.design}", "bold")
    show_finding(console, loaded.finding)
    if loaded.notice:
        say(console, f"Warning: {loaded.notice}", "yellow")
    if loaded.study is not None and not loaded.finding.result.finished:
        if loaded.study.design.is_an_evaluation:
            _show_blocks_to_come(console, loaded.study)
        else:
            _show_runs_to_come(console, loaded.study)


def _show_blocks_to_come(console: Console, study: StoredStudy) -> None:
    running = sum(study.state(trial).status is Status.RUNNING for trial in study.controller.ask())
    queued = _queue_states(study, console)
    if study.failures:
        say(console, halt_message(study), "red")
    elif running or queued:
        say(console, f"Blocks of episodes under way: {max(running, len(queued))}.")
    else:
        say(console, f"Nothing is running. To carry on, in {study.settings.cwd}: {study.settings.command}")


def _show_runs_to_come(console: Console, study: StoredStudy) -> None:
    controller = study.controller
    forecast, needed = Forecast(study), controller.ask()
    rows, running, queued = [], [], _queue_states(study, console)
    for trial in [*needed, *controller.upcoming()]:
        standing = study.standing(trial)
        state = standing.state
        detail = state.detail or ("trained, and only needs evaluation" if standing.only_evaluates else "")
        if state.status is Status.RUNNING:
            running.append(trial)
            if progress := forecast.progress(trial):
                detail = f"step {progress.step:,} of {study.parts[trial.env].steps:,}, {progress.rate:,.0f} steps/s"
        saved = standing.task.saved_step() if state.attempt and state.record is None else 0
        how_far = f"saved at step {saved:,} of {study.parts[trial.env].steps:,}" if saved else ""
        detail = ", ".join(filter(None, [detail, how_far, queued.get(trial)]))
        if trial in needed or trial in queued or saved or state.status is not Status.WAITING:
            rows.append([trial.label, str(trial.index), "now" if trial in needed else "perhaps", state.status, detail])
    show_table(console, Table("Runs to come", ["Agent", "Run", "Needed", "State", "Detail"], "lrlll", rows))
    say(console)
    if study.failures:
        say(console, halt_message(study), "red")
    elif running:
        say(console, forecast.sentence(running, len(running)) or "Time left: not known yet.")
    elif not queued:
        say(console, f"Nothing is running. To carry on, in {study.settings.cwd}: {study.settings.command}")
