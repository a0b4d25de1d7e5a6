"""`rlcompare status DIR`: replay a study, live or not, and change nothing."""

from pathlib import Path

from rlcompare.errors import InputError
from rlcompare.report import collect, layout
from rlcompare.report.forecast import Forecast
from rlcompare.report.terminal import new_console, say, show_summary, show_table
from rlcompare.study.loop import halt_message
from rlcompare.study.store import Status
from rlcompare.study.study import Study


def one_folder(command: str, arguments: list[str]) -> Path:
    if len(arguments) != 1:
        raise InputError(f"Usage: rlcompare {command} DIR, where DIR is a study's folder.")
    return Path(arguments[0])


def main(arguments: list[str]) -> None:
    study, console = Study.open(one_folder("status", arguments)), new_console()
    controller = study.controller
    say(console, f"{study.design.env['id']}: {controller.describe()}", "bold")
    show_summary(console, collect.summarise(study, list(collect.attempt_rows(study)), store=False, intervals=False))
    if controller.finished:
        return
    forecast, needed = Forecast(study), controller.ask()
    rows, running = [], []
    for trial in [*needed, *controller.upcoming()]:
        state = study.state(trial)
        detail = state.detail
        if state.status is Status.RUNNING:
            running.append(trial)
            if progress := forecast.progress(trial):
                detail = f"step {progress['step']:,} of {study.design.steps:,}, {progress['rate']:,.0f} steps/s"
        if trial in needed or state.status is not Status.WAITING:
            rows.append([trial.agent, str(trial.index), "now" if trial in needed else "perhaps", state.status, detail])
    show_table(console, layout.Table("Runs to come", ["Agent", "Run", "Needed", "State", ""], "lrlll", rows))
    say(console)
    if study.failures:
        say(console, halt_message(study), "red")
    elif running:
        say(console, forecast.sentence(running, len(running)) or "Time left: not known yet.")
    else:
        say(console, f"Nothing is running. To carry on, in {study.settings.cwd}: {study.settings.command}")
