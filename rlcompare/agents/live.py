"""Send a run's learning curve to TensorBoard and W&B as it grows. If a logger fails, the run continues without it."""

import importlib.util
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rlcompare.errors import missing_extra
from rlcompare.evaluation.randomness import own_randomness
from rlcompare.spec.encoding import digest
from rlcompare.spec.job import Job
from rlcompare.spec.settings import Live
from rlcompare.store.files import slug
from rlcompare.store.runs import StoredRun

# A logger is two functions. One logs a value, and the other closes the log, given whether the run has succeeded.
Logger = tuple[Callable[[str, int, float], object], Callable[[bool], object]]


def check(live: Live) -> None:
    for name in ("tensorboard", "wandb"):
        if getattr(live, name) and importlib.util.find_spec(name) is None:
            raise missing_extra(f"live.{name}", name)


def _tensorboard(job: Job) -> Logger:
    from tensorboard.compat.proto.event_pb2 import Event, SessionLog
    from tensorboard.compat.proto.summary_pb2 import Summary
    from tensorboard.summary.writer.event_file_writer import EventFileWriter

    run, env = job.run_folder, slug(job.env_name, 200) if job.env_name else ""
    folder = Path(job.live.tensorboard, job.label, env, run.parent.name.rpartition("-")[0], run.name)
    earlier = list(folder.glob("events.out.tfevents.*"))
    if not StoredRun(run, job.seed).saved_step():  # The run starts again, and so does its curve.
        while earlier:
            earlier.pop().unlink()
    writer = EventFileWriter(str(folder))

    def log(name: str, step: int, value: float) -> None:
        if earlier:  # This makes TensorBoard drop what an earlier attempt logged from this step on.
            writer.add_event(Event(wall_time=time.time(), step=step, session_log=SessionLog(status=SessionLog.START)))
            earlier.clear()
        summary = Summary(value=[Summary.Value(tag=name, simple_value=value)])
        writer.add_event(Event(wall_time=time.time(), step=step, summary=summary))
        writer.flush()

    return log, lambda has_succeeded: writer.close()


def _wandb(job: Job) -> Logger:
    import wandb

    agent = job.recipe.agent
    run = wandb.init(
        project=job.live.wandb,
        group=job.label,
        job_type=agent[:64],
        name="-".join(filter(None, [job.env_name, agent, job.run_folder.name])),
        id=digest([job.label, str(job.run_folder)]),  # Every attempt at a run continues the same W&B run.
        resume="allow",
        config={"agent": agent, "env": job.recipe.env.id, "seed": job.seed, "settings": job.recipe.settings.config},
        dir=job.folder,
        reinit="create_new",  # It is not the global run, which the agent's own code may want.
        settings=wandb.Settings(console="off", silent=True),
    )
    run.define_metric("*", step_metric="step")

    def log(name: str, step: int, value: float) -> None:
        run.log({name: value, "step": step})

    return log, lambda has_succeeded: run.finish(exit_code=0 if has_succeeded else 1)


class Loggers:
    def __init__(self, job: Job) -> None:
        self._open: dict[str, Logger] = {}
        self.trouble = ""
        for name, start in (("tensorboard", _tensorboard), ("wandb", _wandb)):
            if getattr(job.live, name):
                with self._guarded(name):
                    self._open[name] = start(job)

    @contextmanager
    def _guarded(self, name: str) -> Iterator[None]:
        try:
            with own_randomness(0):
                yield
        except Exception as error:
            self._open.pop(name, None)
            self.trouble = f"live.{name} failed ({type(error).__name__}; see the run's log)"
            with suppress(OSError):
                print(f"live.{name} failed, and the run goes on without it: {error}")

    def log(self, metric: str, step: int, value: float) -> None:
        for name, (log, _) in list(self._open.items()):
            with self._guarded(name):
                log(metric, step, value)

    def close(self, *, has_succeeded: bool) -> None:
        for name, (_, close) in list(self._open.items()):
            with self._guarded(name):
                close(has_succeeded)
