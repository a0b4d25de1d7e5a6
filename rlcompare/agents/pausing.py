"""Handle a request that a run save its state and stop. The request comes from the executor as a file, or as SIGTERM."""

import os
import signal
import time
from contextlib import suppress
from typing import NoReturn

from rlcompare.store.tasks import Attempt

LOOK_SECONDS = 0.1


class Paused(BaseException):
    """The run has stopped on request. It has no score, and a later attempt resumes from what it saved."""


class Dropped(BaseException):
    """A search's run has stopped at the cut. It has no score, and has not failed."""


def end_by_sigterm() -> NoReturn:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.raise_signal(signal.SIGTERM)
    os._exit(1)


class StopRequest:
    def __init__(self, attempt: Attempt) -> None:
        self._attempt, self._process = attempt, os.getpid()
        self.is_listening = self._is_made = False
        self._next_look = 0.0

    def listen(self) -> None:
        """Start listening for the request. From now on, the run is given time to save its state before it is killed."""
        if self.is_listening:
            return
        self.is_listening = True
        with suppress(OSError):
            self._attempt.listening_mark.touch()
        if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            with suppress(ValueError):  # Only the main thread may set a signal handler.
                signal.signal(signal.SIGTERM, self._on_sigterm)

    def _on_sigterm(self, *_: object) -> None:
        if os.getpid() != self._process:  # This is a child that the agent forked.
            end_by_sigterm()
        self._is_made = True
        self._attempt.ask_to_stop()

    def is_made(self) -> bool:
        if not self._is_made and time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + LOOK_SECONDS
            self._is_made = self._attempt.stop_file.exists() or self._is_made
        return self._is_made
