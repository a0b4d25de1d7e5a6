"""Start a study on SLURM and return, for sites that allow no long process on a login node."""

import shlex
from collections.abc import Iterator

from rich.console import Console

from rlcompare.errors import StudyHalted
from rlcompare.executors.slurm.submission import array_size, default_throttle, submit_unattended
from rlcompare.report.progress import announce
from rlcompare.report.publish import study_page
from rlcompare.report.tables import write_study
from rlcompare.report.terminal import say, short_path
from rlcompare.report.wording import count
from rlcompare.study.loop import halt_message
from rlcompare.study.study import Study


def _sbatch_lines(tasks: int, size: int, throttle: int, out: str) -> Iterator[str]:
    """Arrays wait for each other, or each would have the throttle to itself."""
    for start in range(0, tasks, size):
        after, offset = ("--dependency=afterany:${job%;*} ", f" {start}") if start else ("", "")
        words = f"{after}--array=0-{min(size, tasks - start) - 1}%{throttle} scripts/array.sbatch {out}{offset}"
        yield f"job=$(sbatch --parsable {words})" if start + size < tasks else f"sbatch {words}"


def leave_to_slurm(console: Console, study: Study) -> None:
    throttle, out = default_throttle(study), shlex.quote(short_path(study.out))
    announce(console, study, f"on SLURM, {throttle} at a time")
    study_page(study, write_study(study))
    if study.failures:
        raise StudyHalted(halt_message(study))
    if study.settings.executor["mode"] == "manual":
        say(console, "The study is ready. Submit it with your copy of scripts/array.sbatch:")
        for line in _sbatch_lines(len(study.design.plan()), array_size(study), throttle, out):
            say(console, f"  {line}")
    elif submitted := submit_unattended(study):
        arrays = ", ".join(dict.fromkeys(job.partition("_")[0] for job in submitted.values()))
        say(console, f"Submitted {count(len(submitted), 'task')} (job {arrays}). Those not needed will be cancelled.")
    else:
        say(console, "Every run that may be needed is already stored, running or queued.")
    say(console, f"Follow it with: rlcompare status {out}")
