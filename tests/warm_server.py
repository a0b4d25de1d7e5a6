"""Starts a study's fork server from a process that has done its imports. With torch, that saves six seconds a study.

The study's driver starts `STAND_IN` as its server. That hands its pipes, folder and environment to this process, whose
child then runs the real server. Tests that spawn a driver of their own go the usual way.
"""

import importlib
import json
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager

FOLDER = "RLCOMPARE_TEST_SERVERS"  # The environment variable through which xdist's workers find them.
PLAIN = ["gymnasium", "rlcompare.executors.server", "rlcompare.agents.check", "rlcompare.agents.worker"]
IMPORTS = {"plain": PLAIN, "torch": [*PLAIN, "rlcompare.agents.sb3.training", "torch._dynamo"]}
STAND_IN = """
import json, os, socket
link = socket.socket(socket.AF_UNIX)
link.connect({address!r})
socket.send_fds(link, [json.dumps([os.getcwd(), dict(os.environ)]).encode() + b"\\n"], [0, 1, 2])
os.close(0), os.close(1)
link.recv(1)
"""


@contextmanager
def serving():
    """Start one process with torch and one without. They end when their input closes."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ[FOLDER], processes = folder, []
        for kind in IMPORTS:
            with socket.socket(socket.AF_UNIX) as listener:
                listener.bind(f"{folder}/{kind}")
                listener.listen()
                command = [sys.executable, "-u", __file__, kind, str(listener.fileno())]
                processes.append(subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[listener.fileno()]))
        yield
        for process in processes:
            process.communicate()


def stand_in(with_torch):
    """Return the code to put in the place of `pool.SERVE`."""
    return STAND_IN.format(address=f"{os.environ[FOLDER]}/{'torch' if with_torch else 'plain'}")


def _become_the_server(link):
    from rlcompare.executors.server import serve

    message, descriptors, *_ = socket.recv_fds(link, 1 << 20, 3)
    while not message.endswith(b"\n"):
        message += link.recv(1 << 20)
    for number, descriptor in enumerate(descriptors):
        os.dup2(descriptor, number)
        os.close(descriptor)
    folder, environ = json.loads(message)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environ)
    serve()


def main():
    os.setpgid(0, 0)
    del sys.path[0]
    for module in IMPORTS[sys.argv[1]]:
        importlib.import_module(module)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    listener = socket.socket(fileno=int(sys.argv[2]))
    while 0 not in select.select([0, listener], [], [])[0]:
        with listener.accept()[0] as link:
            if os.fork() == 0:
                _become_the_server(link)
    os._exit(0)


if __name__ == "__main__":
    main()
