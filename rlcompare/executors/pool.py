"""The driver's handle on the fork server."""

import itertools
import json
import os
import select
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rlcompare.executors.processes import MARK, LineReader, kill_group
from rlcompare.spec.encoding import encode
from rlcompare.spec.settings import Settings

THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# The current folder is taken off the path, to keep the user's files, such as a random.py, out of libraries' imports.
SERVE = "import sys; sys.path[:] = filter(None, sys.path); from rlcompare.executors.server import serve; serve()"


def _shelter() -> None:
    """Shield the server from Ctrl-C and a scheduler's warnings. The driver handles them, and asks the runs to stop."""
    os.setpgid(0, 0)
    for number in (signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(number, signal.SIG_IGN)


@dataclass
class Worker:
    """A worker process. `code` is None until it has exited, and -N if signal N killed it."""

    number: int
    pid: int | None = None
    began: float | None = None
    code: int | None = None
    cpu_seconds: float | None = None
    mark: str = field(default_factory=lambda: uuid.uuid4().hex)


class Pool:
    """Starts workers through the fork server. It starts that server when it is first needed, and again if it dies."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self._server: subprocess.Popen[bytes] | None = None
        self._numbers = itertools.count()
        self._workers: dict[int, Worker] = {}

    def spawn(self, module: str, record: object, log: Path, settings: Settings, environ: Mapping[str, str]) -> Worker:
        """Have a new process call the module's `main` with the record, as JSON."""
        if self._server is None:
            self._server = subprocess.Popen(
                [sys.executable, "-u", "-c", SERVE],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | dict.fromkeys(THREAD_VARIABLES, str(self.threads)),
                preexec_fn=_shelter,
            )
            assert self._server.stdout is not None
            self._events = LineReader(self._server.stdout.fileno())
        worker = Worker(next(self._numbers))
        self._workers[worker.number] = worker
        self._send(
            number=worker.number,
            module=module,
            message=encode(record).decode(),
            log=str(log),
            environ={**environ, MARK: worker.mark},
            preload=[] if sys.platform == "darwin" else settings.preload,  # macOS cannot fork safely after torch.
            cwd=settings.cwd,
            import_paths=settings.import_paths,
        )
        return worker

    def kill(self, worker: Worker) -> None:
        """Kill a worker, and wait until it has exited."""
        if worker.code is None:
            self._send(kill=worker.number)
        while worker.code is None:
            self.wait(1.0)

    def _send(self, **request: Any) -> None:
        assert self._server is not None and self._server.stdin is not None
        with suppress(BrokenPipeError):  # `wait` will find that the server is dead.
            self._server.stdin.write(json.dumps(request).encode() + b"\n")
            self._server.stdin.flush()

    def wait(self, seconds: float) -> None:
        """Wait up to `seconds` for events from the server, and update the workers with them."""
        if self._server is None:
            time.sleep(seconds)
        elif select.select([self._events.descriptor], [], [], seconds)[0]:
            for event in self._events.read():
                if "pid" in event:
                    worker = self._workers[event["number"]]
                    worker.pid, worker.began = event["pid"], time.monotonic()
                else:
                    worker = self._workers.pop(event["number"])
                    worker.code, worker.cpu_seconds = event["code"], event["cpu_seconds"]
            if self._events.closed:
                self.close()

    def close(self) -> None:
        if self._server is None:
            return
        server, self._server = self._server, None
        with suppress(subprocess.TimeoutExpired, BrokenPipeError):
            server.communicate(timeout=2)
        server.kill()
        server.wait()
        for worker in self._workers.values():
            if worker.pid is not None:
                kill_group(worker.pid)
            worker.code = -signal.SIGKILL
        self._workers.clear()
