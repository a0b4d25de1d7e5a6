"""Run a study with `executor=slurm`.

In attached mode, this process drives the study until it ends. In the other modes it only sets the study up and returns,
which suits a login node that allows no long process.
"""

import shlex
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from rlcompare.analysis.compute_cap import allowance
from rlcompare.analysis.replay import StoredStudy
from rlcompare.analysis.searching import StoredSearch
from rlcompare.analysis.workload import Workload
from rlcompare.errors import InputError, StudyHalted
from rlcompare.executors.pool import Pool
from rlcompare.executors.slurm import commands, jobs, options, unattended
from rlcompare.executors.slurm.attached import SlurmExecutor
from rlcompare.executors.slurm.submission import array_size, default_throttle
from rlcompare.report.numbers import count
from rlcompare.report.terminal import short_path
from rlcompare.running.conduct import conduct
from rlcompare.running.halts import halt_message
from rlcompare.running.listener import Listener
from rlcompare.running.publishing import Publisher
from rlcompare.running.searching import publish_search
from rlcompare.spec.design import Design, planned_trials
from rlcompare.spec.settings import Slurm


def check(design: Design, settings: Slurm, folder: Path) -> None:
    options.check(settings, design.agents, folder)
    if settings.mode != "attached" and len(design.agents) > 1 and not design.new_controller().plans_ahead:
        raise InputError(
            f"controller={design.controller.name} chooses each run from the scores before it, so it cannot be laid "
            "out as an unattended array. Use executor.mode=attached."
        )
    for clusters in {options.request(settings, agent).clusters for agent in design.agents}:
        commands.require_slurm(clusters)


def _sbatch_lines(tasks: int, size: int, throttle: int, out: str) -> Iterator[str]:
    """Yield the shell commands that submit `tasks` tasks, as arrays of at most `size` tasks each.

    Each array waits for the one before it. The throttle applies to each array separately, so arrays that ran together
    would exceed it.
    """
    for start in range(0, tasks, size):
        after, offset = ("--dependency=afterany:${job%;*} ", f" {start}") if start else ("", "")
        words = f"{after}--array=0-{min(size, tasks - start) - 1}%{throttle} scripts/array.sbatch {out}{offset}"
        yield f"job=$(sbatch --parsable {words})" if start + size < tasks else f"sbatch {words}"


def _check_the_queue(study: Workload, listener: Listener) -> None:
    """Cancel the study's jobs and halt if one of them can never start, and warn about jobs that are held up.

    SLURM gives most such reasons right after submission. `rlcompare status` shows any that come later.
    """
    config = options.settings_of(study)
    time.sleep(min(2, config.poll_seconds))
    with suppress(commands.SlurmSilent):
        live = jobs.live_jobs(study)
        if stuck := {job.key for job in live if jobs.cannot_start(study, job)}:
            time.sleep(config.grace_seconds)  # The reason may be temporary, so look again.
            live = jobs.live_jobs(study)
            if hopeless := [job for job in live if job.key in stuck and jobs.cannot_start(study, job)]:
                jobs.cancel(study, live, "some of the study's jobs could never start")
                raise StudyHalted(jobs.hopeless_message(hopeless[0]))
        for reason in sorted({job.queued.reason for job in live if job.queued.is_held_up}):
            listener.note(f"SLURM is keeping some of the jobs waiting: {reason}.", is_warning=True)


def _leave_to_slurm(study: Workload, listener: Listener) -> None:
    throttle, out = default_throttle(study), shlex.quote(short_path(study.users_folder))
    if isinstance(study, StoredStudy):
        finding, _ = Publisher(study, listener).write_everything()
        listener.began(study, finding, f"on SLURM, {throttle} at a time")
    elif isinstance(study, StoredSearch):
        publish_search(study, listener)
        listener.search_began(study, "on SLURM")
    if study.failures:
        raise StudyHalted(halt_message(study))
    if options.settings_of(study).mode == "manual":
        listener.note("The study is ready. Submit it with your copy of scripts/array.sbatch:")
        for line in _sbatch_lines(len(planned_trials(study.design)), array_size(study), throttle, out):
            listener.note(f"  {line}")
    elif submitted := unattended.submit_all(study):
        _check_the_queue(study, listener)
        arrays = ", ".join(dict.fromkeys(job.id.partition("_")[0] for job in submitted))
        sequel = (
            "They will submit the rest." if isinstance(study, StoredSearch) else "Those not needed will be cancelled."
        )
        listener.note(f"Submitted {count(len(submitted), 'task')} (job {arrays}). {sequel}")
    else:
        listener.note("Every run that may be needed is already stored, running or queued.")
    listener.note(f"Follow it with: rlcompare status {out}")


def run(study: Workload, pool: Pool, listener: Listener) -> None:
    pool.close()
    has_ended = study.controller.finished or allowance(study).overrun() is not None
    if options.settings_of(study).mode != "attached" and not has_ended:
        return _leave_to_slurm(study, listener)
    executor = SlurmExecutor(study, lambda news: listener.note(news, is_warning=True))
    adopted = f", with {count(len(executor.active), 'job')} adopted from the queue" if executor.active else ""
    try:
        conduct(study, executor, f"on SLURM{adopted}", listener)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(
            "Interrupted, but the SLURM jobs go on. Run the same command to adopt them, or stop them with: "
            f"rlcompare cancel {shlex.quote(short_path(study.users_folder))}"
        ) from None
