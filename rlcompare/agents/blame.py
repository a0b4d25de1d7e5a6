"""Decide whose fault a failed run is. Every executor and the sweeper leave that decision to this module.

Only `Status.ERROR` can become `failed_score`, and it is given only to an error that the agent's own code raised in
the run's own process, with no sign of another cause. In doubt the study halts, which never gives a wrong verdict.
"""

import errno
import os
import re
import signal
import subprocess
import traceback
from collections.abc import Collection, Iterator
from pathlib import Path

from rlcompare import compat
from rlcompare.errors import InputError
from rlcompare.evaluation.envs import is_making_the_env, is_studys_env
from rlcompare.evaluation.faults import EnvFault, noted_fault
from rlcompare.spec.records import Ending, Status

# A run that handles one of these may have cut its training short, so even its score does not count.
STOP_SIGNALS = compat.signals("SIGTERM", "SIGINT", "SIGHUP", "SIGXCPU")
# Schedulers send these before a time limit or a pre-emption.
WARNING_SIGNALS = compat.signals("SIGUSR1", "SIGUSR2", "SIGALRM")
MACHINE_ERRNOS = {
    getattr(errno, name)
    for name in ["ENOSPC", "EDQUOT", "EFBIG", "ENOMEM", "EMFILE", "ENFILE", "EAGAIN", "EIO", "ESTALE", "EROFS"]
}
# Libraries and programs give these messages when memory, the disk, a GPU or a helper process fails.
MACHINE_TROUBLE = re.compile(
    r"MemoryError|out.?of.?memory|\bOOM\b|(can't|cannot|unable to|failed to) allocate|not enough memory|bad_alloc|"
    r"ALLOC_FAILED|RESOURCE.?EXHAUSTED|No space left|Disk quota|can't start new thread|killed by signal|"
    r"BrokenProcessPool|TerminatedWorkerError|ECC error|busy or unavailable|no CUDA GPUs|no NVIDIA driver|NCCL error|"
    # torch.save and NumPy give these messages when a write fails.
    r"inline_container\.cc.*unexpected pos|PytorchStreamWriter failed|iostream error|\d+ requested and \d+ written",
    re.IGNORECASE,
)


class Blamed(Exception):
    """A failure whose ending is already known."""

    def __init__(self, ending: Ending) -> None:
        super().__init__(ending.detail)
        self.ending = ending


def no_score(why: str) -> Blamed:
    """Return the failure for a run that ended normally but gave no score.

    It halts the study, because the setup is often at fault, and then every run would end in the same way.
    """
    return Blamed(Ending(Status.BLOCKED, why))


def _by_signal(number: int) -> Ending:
    name = signal.strsignal(number) if number in signal.valid_signals() else "unknown"
    return Ending(Status.KILLED, f"signal {number}, {name}")


def _signal_in(code: object) -> int | None:
    """Return the signal that an exit status stands for, or None.

    Python reports signal N as -N, and a shell as 128 + N. A Python script that exits with its child's -N gives 256 - N.
    """
    if not isinstance(code, int):
        return None
    if code < 0:
        return -code
    if 128 < code < 160:
        return code - 128
    return 256 - code if 256 - code in (signal.SIGKILL, signal.SIGTERM) else None


def for_process(code: int) -> Ending:
    """Return the ending of a worker that exited without recording a score or an error.

    The agent is not blamed, since a C library may have ended the process when memory ran out.
    """
    if code < 0:
        return _by_signal(-code)
    return Ending(Status.BLOCKED, f"its process exited with status {code}, with neither a score nor an error")


def for_command(program: str, code: int, last_output: str) -> Ending:
    """Return the ending of a command agent that exited with a status other than 0."""
    if number := _signal_in(code):
        return Ending(Status.KILLED, f"its command got {_by_signal(number).detail}")
    detail = f"{program} exited with status {code}"
    if trouble := MACHINE_TROUBLE.search(last_output):
        return Ending(Status.BLOCKED, f"{detail} ({trouble[0]})")
    if code in (124, 126, 127):  # timeout(1) gives 124, and a shell the others if it cannot run a program.
        return Ending(Status.BLOCKED, detail)
    lacked_a_file = re.search(r"No module named|No such file", last_output) is not None
    return Ending(Status.ERROR, detail, lacked_a_file=lacked_a_file)


def for_signals(caught: Collection[int]) -> Ending | None:
    """Return the ending of a run that returned after handling these signals, or None if none was a stop signal."""
    return next((_by_signal(number) for number in sorted(caught) if number in STOP_SIGNALS), None)


def _with_causes(error: BaseException | None, seen: set[int]) -> Iterator[BaseException]:
    if error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        for inner in (error.__cause__, error.__context__, *getattr(error, "exceptions", ())):
            yield from _with_causes(inner if isinstance(inner, BaseException) else None, seen)


def _interruption(error: BaseException) -> Status | None:
    """Return the run's status if a scheduler or a signal caused this error, and otherwise None.

    submitit raises its errors inside the app, from its signal handler.
    """
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    modules = [type(error).__module__, *(str(frame.f_globals.get("__name__")) for frame in frames)]
    if any(module.partition(".")[0] == "submitit" for module in modules):
        return Status.TIMEOUT if "timed-out" in str(error) else Status.KILLED
    if isinstance(error, SystemExit) and _signal_in(error.code) and error.code != -1:  # Scripts fail with exit(-1).
        return Status.KILLED
    if isinstance(error, subprocess.CalledProcessError) and _signal_in(error.returncode):
        return Status.KILLED
    return None


def _is_the_machines(error: BaseException) -> bool:
    if isinstance(error, MemoryError | ConnectionError | EOFError):  # A dead helper process causes the last two.
        return True
    if isinstance(error, OSError) and error.errno in MACHINE_ERRNOS:
        return True
    names = " ".join(kind.__name__ for kind in type(error).__mro__)
    return MACHINE_TROUBLE.search(f"{names} {error}") is not None


def _is_the_envs(error: BaseException) -> bool:
    frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    return any(
        is_making_the_env(frame.f_code)
        or frame.f_code.co_name == "_raise_if_errors"  # AsyncVectorEnv passes on what an env raised in its process.
        or (frame.f_code.co_name in ("step", "reset") and is_studys_env(frame.f_locals.get("self")))
        for frame in frames
    )


def for_error(error: BaseException, caught: Collection[int], folder: Path) -> Ending:
    """Return the ending for an exception in the run's own process. `caught` has the signals that it had handled."""
    causes: list[BaseException] = []
    if isinstance(error, Blamed):
        ending = error.ending
    elif isinstance(error, EnvFault):
        ending = Ending(Status.BLOCKED, str(error))
    else:
        detail = f"{type(error).__name__}: {error}".strip().splitlines()[0][:300]
        ending = Ending(Status.ERROR, detail, lacked_a_file=isinstance(error, ImportError | FileNotFoundError))
        causes = list(_with_causes(error, set()))
    if status := next(filter(None, map(_interruption, causes)), None):
        return Ending(status, ending.detail)
    if signals := sorted(set(caught) & (STOP_SIGNALS | WARNING_SIGNALS)):
        return Ending(Status.KILLED, f"{_by_signal(signals[0]).detail}, then {ending.detail}")
    if isinstance(error, InputError) or any(map(_is_the_machines, causes)):
        return Ending(Status.BLOCKED, ending.detail)
    if any(map(_is_the_envs, causes)):
        return Ending(Status.BLOCKED, f"the env raised {ending.detail}")
    if ending.status is Status.ERROR and noted_fault():
        return Ending(Status.BLOCKED, f"{noted_fault()}, and then came {ending.detail}")
    if ending.status is Status.ERROR and os.statvfs(folder).f_bavail == 0:  # Messages for a full disk vary.
        return Ending(Status.BLOCKED, f"the disk is full ({ending.detail})")
    return ending


def for_unusable_score(score: float) -> Ending | None:
    """Return the ending for a score that is not finite, if the env gave such a value first.

    Otherwise return None: the score is then the agent's own outcome.
    """
    return Ending(Status.BLOCKED, f"{noted_fault()}, and the run scored {score:g}") if noted_fault() else None


def for_doubtful_checkpoint(ending: Ending, folder: Path) -> Ending:
    """Return the ending of a run that failed after it resumed from the checkpoint in `folder`.

    The agent is not blamed, since a kill may have left that checkpoint half written.
    """
    return Ending(Status.BLOCKED, f"{ending.detail}, after going on from {folder}; delete that to start from the seed")
