"""Turn errors into a short message and an exit status."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from rlcompare.compat import signals
from rlcompare.errors import InputError, RequirementNotMet, StudyHalted
from rlcompare.report.terminal import new_console, say
from rlcompare.store.files import NO_SPACE

FAILED, BAD_INPUT, NOT_MET, INTERRUPTED = 1, 2, 3, 130


@dataclass
class Exit:
    status: int = 0
    message: str = ""


@contextmanager
def reported() -> Iterator[Exit]:
    """Print any error that the body raises, and set the exit status. Only a bug shows a traceback."""
    result = Exit()
    try:
        yield result
    except InputError as error:
        result.status, result.message = BAD_INPUT, f"Error: {error}"
    except StudyHalted as error:
        result.status, result.message = FAILED, str(error)
    except RequirementNotMet as error:
        result.status, result.message = NOT_MET, str(error)
    except KeyboardInterrupt as interrupt:
        result.status = INTERRUPTED
        result.message = str(interrupt) or "Interrupted. Finished runs are kept: run the same command to carry on."
    except BrokenPipeError:
        result.status = FAILED
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        cause = "The disk is full" if error.errno in NO_SPACE else error.strerror or str(error)
        result.status = FAILED
        result.message = f"Error: {cause}{where}. Finished runs are kept: fix that and run the same command again."
    if result.message:
        say(new_console(stderr=True), result.message, "red")


def interrupt_on_termination() -> None:
    """Make `kill`, a scheduler's warning and a closed terminal stop a study as Ctrl-C does.

    A signal that is already ignored or handled is left as it is.
    """
    for number in signals("SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2"):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
