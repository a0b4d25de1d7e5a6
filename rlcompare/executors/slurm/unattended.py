"""Run a study with no driver. Its own jobs submit the runs that it lacks, and clear the queue when it ends.

Each task does so as it starts, as it ends, and now and then between. In case the last task is the one that is lost,
a short job, the watcher, waits for all the others.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rlcompare.analysis.compute_cap import allowance
from rlcompare.analysis.workload import Workload
from rlcompare.controllers.result import Trial
from rlcompare.errors import InputError
from rlcompare.executors.slurm import commands, jobs, options
from rlcompare.executors.slurm.sbatch import QueueFull, submit_array
from rlcompare.executors.slurm.submission import default_throttle, submit
from rlcompare.spec.records import Status
from rlcompare.store.files import create

POLLS_BETWEEN_LOOKS = 10
WATCHERS_MINUTES = 15


def _lacking(study: Workload, trials: Sequence[Trial], live: Sequence[jobs.Job]) -> list[Trial]:
    queued = jobs.by_trial(live)
    return [trial for trial in trials if trial not in queued and study.state(trial).status is Status.WAITING]


def _others(study: Workload) -> list[jobs.Job]:
    return [job for job in jobs.live_jobs(study) if job.id != commands.own_job()]


def _post_watcher(study: Workload, live: Sequence[jobs.Job]) -> None:
    """Submit the watcher job, unless one is already in the queue.

    It asks for the same resources as an agent's tasks, since the site is known to grant those. It starts after the live
    arrays have ended, or after a delay if there are none.
    """
    if any(job.trial is None for job in live):
        return
    config = options.settings_of(study)
    request = options.request(config, min(study.controller.agents, key=config.asks_for_a_gpu))
    if isinstance(minutes := request.options.get("time"), int):
        request = request.with_options({"time": min(minutes, WATCHERS_MINUTES)})
    if arrays := {job.id.partition("_")[0] for job in live if job.clusters == request.clusters}:
        request = request.after(arrays)
    else:
        request = request.with_options({"begin": f"now+{math.ceil(POLLS_BETWEEN_LOOKS * config.poll_seconds)}"})
    with suppress(QueueFull):  # A task will try again.
        submit_array(study, request, jobs.job_name(study, "watch"), "0", "watch")


def submit_all(study: Workload) -> list[jobs.Job]:
    """Queue every run that may still be needed. If the site allows fewer jobs, queue what fits of the runs due now."""
    cap, live = allowance(study), jobs.live_jobs(study)
    stale = [job for job in live if jobs.cannot_start(study, job) or job.trial is None]
    jobs.cancel(study, stale, "it could never start")
    live = [job for job in live if job not in stale and not job.queued.is_ending]
    study.note_what_it_awaits()
    throttle = default_throttle(study)
    submitted = submit(study, _lacking(study, cap.needed() + cap.early(), live), throttle, in_part=False)
    submitted += submit(study, _lacking(study, cap.needed(), live + submitted), throttle)
    if not live and not submitted and _lacking(study, cap.needed(), []):
        raise InputError(
            "SLURM allows you no more queued jobs just now. Run again when some of your others have ended."
        )
    _post_watcher(study, live + submitted)
    return submitted


def _ticket(study: Workload, trial: Trial) -> Path:
    """Return the path of the ticket for a run's next attempt.

    Only the task that creates this file submits that attempt, so it is submitted only once.
    """
    series, index = study.locate(trial)
    name = f"{series.home.name}-{index}-{len(study.attempts(trial)) + 1}.json"
    return study.out / "slurm" / "resubmitted" / name


def _write_off_the_unbegun(study: Workload, lacking: Sequence[Trial]) -> None:
    """Charge a retry to each run that was resubmitted and again did not begin.

    Only the watcher calls this, since it runs when all the other jobs have ended.
    """
    if unbegun := [trial for trial in lacking if _ticket(study, trial).exists()]:
        ended = jobs.by_trial(sorted(jobs.known_jobs(study), key=lambda job: int(job.id.partition("_")[0])))
        for trial in unbegun:
            job = ended.get(trial)
            jobs.write_off(study, trial, job.id if job else "unknown", job.queued.state if job else "unknown")
        study.sync()


def make_good(study: Workload, *, as_watcher: bool = False) -> None:
    """Submit the runs that are needed now, and that nobody is training or has queued."""
    needed = allowance(study).needed()
    if study.cancelled or study.failures or not needed:
        return
    study.note_what_it_awaits()
    live = _others(study) if as_watcher else jobs.live_jobs(study)
    if as_watcher:
        _write_off_the_unbegun(study, _lacking(study, needed, live))
    tickets = {}
    if not study.failures:  # Writing runs off may have used up their retries.
        for trial in _lacking(study, needed, live):
            ticket = _ticket(study, trial)
            ticket.parent.mkdir(parents=True, exist_ok=True)
            if create(ticket, {}):
                tickets[trial] = ticket
    submitted = []
    try:
        submitted = submit(study, list(tickets), default_throttle(study))
    finally:
        for trial in tickets.keys() - jobs.by_trial(submitted).keys():
            tickets[trial].unlink(missing_ok=True)
    if not study.failures:
        _post_watcher(study, live + submitted)


def cancel_the_rest(study: Workload) -> None:
    """Cancel the jobs that are no longer needed, once the study is decided or halted.

    A running task whose run is already stored is left alone, since it may be doing this same cleanup.
    """
    needed, is_decided = study.controller.ask(), study.controller.finished

    def is_needless(job: jobs.Job) -> bool:
        if job.trial is None or job.queued.is_waiting:
            return job.queued.is_waiting and job.trial not in needed
        return is_decided and not study.is_settled(job.trial) and not study.is_awaited_by_others(job.trial)

    jobs.cancel(study, list(filter(is_needless, _others(study))), "it was no longer needed")
