"""For each line of its input, runs rlcompare in a forked process, and prints the exit status."""

import gc
import json
import os
import runpy
import sys

import rlcompare.cli.app
import rlcompare.cli.main
import rlcompare.cli.status  # noqa: F401
from rlcompare.config.composing import compose_spec
from rlcompare.executors import pool

sys.path.remove(os.path.dirname(__file__))
compose_spec(["agents=[ppo,a2c]", "env=Ant", "controller.alpha=0.1"], None, {})  # Hydra is slow the first time.
gc.freeze()
for line in sys.stdin:
    arguments, folder, environ, output, server = json.loads(line)
    if (child := os.fork()) == 0:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(os.open(output, os.O_WRONLY | os.O_APPEND), 1)
        os.dup2(1, 2)
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environ)
        sys.argv, sys.path[:0] = ["rlcompare", *arguments], [folder]
        pool.SERVE = server or pool.SERVE
        runpy.run_module("rlcompare", run_name="__main__")
        sys.exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
