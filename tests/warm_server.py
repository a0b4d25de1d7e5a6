"""Starts a study's fork server from a process that has imported torch, which saves six seconds for each study.

The study's driver starts `STAND_IN` as its server. That hands its pipes, folder and environment to this process, whose
child then runs the real server. Tests that spawn a driver of their own go the usual way.
"""

import functools
import json
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile

STAND_IN = """
import json, os, socket
link = socket.socket(socket.AF_UNIX)
link.connect({address!r})
socket.send_fds(link, [json.dumps([os.getcwd(), dict(os.environ)]).encode() + b"\\n"], [0, 1, 2])
os.close(0), os.close(1)
link.recv(1)
"""


@functools.cache
def _started():
    folder, listener = tempfile.TemporaryDirectory(), socket.socket(socket.AF_UNIX)
    with listener:
        listener.bind(f"{folder.name}/socket")
        listener.listen()
        command = [sys.executable, "-u", __file__, str(listener.fileno())]
        return folder, subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[listener.fileno()])


def stand_in():
    """Return the code to put in the place of `pool.SERVE`."""
    return STAND_IN.format(address=f"{_started()[0].name}/socket")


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
    import torch._dynamo  # noqa: F401

    import rlcompare.agents.check
    import rlcompare.agents.sb3.training
    import rlcompare.agents.worker  # noqa: F401

    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    listener = socket.socket(fileno=int(sys.argv[1]))
    while 0 not in select.select([0, listener], [], [])[0]:  # Its input closes when the tests end.
        with listener.accept()[0] as link:
            if os.fork() == 0:
                _become_the_server(link)
    os._exit(0)


if __name__ == "__main__":
    main()
