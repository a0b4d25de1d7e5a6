"""The process that workers are forked from. It imports the heavy libraries once, so that a run starts at once.

It reads requests from its standard input and writes events to its standard output, one JSON object a line. When its
input closes, the driver is gone, however it died: it then kills every worker, so that none is left an orphan.
"""

import atexit
import gc
import importlib
import json
import os
import select
import signal
import sys
import traceback
from contextlib import suppress
from typing import Any, NoReturn

from rlcompare.agents.signals import die_with_parent
from rlcompare.executors.processes import MARK, LineReader, kill_group, kill_strays


def become_worker(request: dict[str, Any], server: int, inherited: list[int]) -> NoReturn:
    """Turn a forked child into a worker, in a process group of its own.

    It handles one request and exits, which frees all its memory.
    """
    status = 1
    try:
        os.setpgid(0, 0)
        die_with_parent(server)
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        atexit._clear()
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        try:
            log = os.open(request["log"], os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        except OSError:
            log = os.open(os.devnull, os.O_WRONLY)
        os.dup2(log, 1)
        os.dup2(log, 2)
        for descriptor in [log, *inherited]:
            os.close(descriptor)
        os.environ.update(request["environ"])
        os.chdir(request["cwd"])
        main = importlib.import_module(request["module"]).main
        sys.path[:0] = request["import_paths"]
        main(request["message"])
        atexit._run_exitfuncs()  # Run the agent's own exit handlers, such as those of its loggers.
        status = 0
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def serve() -> None:
    events = os.dup(1)
    os.dup2(2, 1)  # Libraries that print on import must not garble the events.
    woken, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    signal.signal(signal.SIGTERM, lambda *_: None)  # The driver decides when to stop.
    requests, server = LineReader(0), os.getpid()
    workers: dict[int, dict[str, Any]] = {}  # This maps each worker's process id to its request.

    def emit(**event: Any) -> None:
        os.write(events, json.dumps(event).encode() + b"\n")

    try:
        while not requests.closed:
            ready = select.select([0, woken], [], [])[0]
            if woken in ready:
                os.read(woken, 4096)
            new_requests = requests.read() if 0 in ready else []
            for request in new_requests:
                if "kill" in request:
                    for pid in [pid for pid, own in workers.items() if own["number"] == request["kill"]]:
                        kill_group(pid)
                    continue
                for module in request["preload"]:
                    with suppress(Exception):  # The worker will meet the same error, and can report it.
                        importlib.import_module(module)
                gc.freeze()
                if (pid := os.fork()) == 0:
                    become_worker(request, server, [events, woken, wake])
                with suppress(OSError):
                    os.setpgid(pid, pid)
                workers[pid] = request
                emit(number=request["number"], pid=pid)
            while workers and (ended := os.wait4(-1, os.WNOHANG))[0]:
                pid, status, usage = ended
                if pid in workers:
                    kill_group(pid)  # Kill any process that the worker left behind.
                    code = os.waitstatus_to_exitcode(status)
                    emit(number=workers.pop(pid)["number"], code=code, cpu_seconds=usage.ru_utime + usage.ru_stime)
    finally:
        for pid, request in workers.items():
            kill_group(pid)
            kill_strays(request["environ"][MARK])
            os.waitpid(pid, 0)
        os._exit(0)
