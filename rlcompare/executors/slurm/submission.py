"""Submit runs as job arrays."""

import math
import uuid
from collections.abc import Sequence

from rlcompare.analysis.workload import Workload
from rlcompare.controllers.result import Trial
from rlcompare.errors import InputError
from rlcompare.executors.slurm import commands, jobs, options
from rlcompare.executors.slurm.sbatch import QueueFull, submit_array
from rlcompare.store.files import create


def submit(study: Workload, trials: Sequence[Trial], throttle: int | None, *, in_part: bool = True) -> list[jobs.Job]:
    """Submit the runs in their planned order, with one array for each set of resources, and return their jobs.

    The arrays share `throttle`, the most tasks that may run at once. When the site's limit on queued jobs is reached,
    the remaining runs are left out. With `in_part`, smaller arrays first fill whatever room there is.
    """
    config = options.settings_of(study)
    requests = {agent: options.request(config, agent) for agent in study.controller.agents}
    groups: dict[str, list[Trial]] = {}
    for trial in trials:
        groups.setdefault(repr(requests[trial.agent]), []).append(trial)
    size = array_size(study) if trials else 0
    submitted: list[jobs.Job] = []
    for group in groups.values():
        share = len(group) if throttle is None else max(1, math.floor(throttle * len(group) / len(trials)))
        first = request = requests[group[0].agent]
        while chunk := group[:size]:
            try:
                submitted += _submit_chunk(study, chunk, request, share)
            except QueueFull:
                if len(chunk) == 1 and not any(queued.live for queued in commands.queue(request.clusters)):
                    raise  # Not even one job is allowed.
                if len(chunk) == 1 or not in_part:
                    return submitted
                size = len(chunk) // 2
                continue
            group = group[size:]
            if throttle is not None:  # Chunks wait for each other, or each would have the throttle to itself.
                request = first.after([submitted[-1].id.partition("_")[0]])
    return submitted


def _submit_chunk(study: Workload, trials: list[Trial], request: options.Request, throttle: int) -> list[jobs.Job]:
    """Submit one array. Its submission file is written first, so that no job is ever in the queue without one."""
    name, unattended = jobs.job_name(study, uuid.uuid4().hex[:8]), options.settings_of(study).mode == "unattended"
    tasks = [(trial.agent, trial.index, trial.env) for trial in trials]
    path = jobs.submission_file(study, name)
    path.parent.mkdir(exist_ok=True)
    create(path, jobs.Submission(name, tasks=tasks, clusters=request.clusters, unattended=unattended))
    try:
        array = submit_array(study, request, name, f"0-{len(trials) - 1}%{throttle}", name)
    except InputError:
        for refused in (path, path.with_suffix(".sh")):
            refused.unlink(missing_ok=True)
        raise
    queued = (commands.Queued(f"{array}_{index}", "PENDING", "None", name) for index in range(len(trials)))
    return [jobs.Job(each, trial, request.clusters) for each, trial in zip(queued, trials, strict=True)]


def array_size(study: Workload) -> int:
    config = options.settings_of(study)
    clusters = {options.request(config, agent).clusters for agent in study.controller.agents}
    return config.max_array_size or min(map(commands.largest_array, clusters))


def default_throttle(study: Workload) -> int:
    return study.settings.executor.workers or study.usual_width()
