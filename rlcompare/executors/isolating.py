"""Run a swept app's job in a forked process, so that no later job sees what it has changed."""

import atexit
import logging
import os
import signal
import sys
import traceback
from collections.abc import Callable

from rlcompare.agents.signals import die_with_parent, flush_output

INTERRUPTED, CANNOT_FORK = 130, 125


def _is_safe_after_a_fork() -> bool:
    """Tell, in the child, whether the libraries still work. CUDA and JAX do not, if the app started them on import."""
    has_started_jax = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))
    has_started_cuda = "torch" in sys.modules and sys.modules["torch"].cuda._is_in_bad_fork()
    return not has_started_jax and not has_started_cuda and sys.platform != "darwin"


def _as_the_child(job: Callable[[], object], parent: int) -> int:
    if not _is_safe_after_a_fork():
        return CANNOT_FORK
    die_with_parent(parent)
    atexit._clear()
    try:
        job()
    except (KeyboardInterrupt, SystemExit):  # The latter comes from the app's own signal handler.
        return INTERRUPTED
    except BaseException:
        traceback.print_exc()
        return 1
    finally:
        atexit._run_exitfuncs()  # Run the job's own exit handlers, such as those of its loggers.
        logging.shutdown()
    return 0


def run_isolated(job: Callable[[], object]) -> bool:
    """Run the job in a child process and wait for it. Return False, without running the job, if a fork is unsafe."""
    flush_output()
    parent, child = os.getpid(), os.fork()
    if child == 0:
        status = 1
        try:
            status = _as_the_child(job, parent)
            flush_output()
        finally:
            os._exit(status)
    try:
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    except BaseException:
        os.kill(child, signal.SIGINT)
        os.waitpid(child, 0)
        raise
    if status == INTERRUPTED:
        raise KeyboardInterrupt
    return status != CANNOT_FORK
