"""For each line of its input, runs rlcompare in a forked process, and prints the exit status."""

import gc
import json
import os
import runpy
import sys

import hydra.core.plugins

import rlcompare.cli.app  # noqa: F401
import rlcompare.cli.main  # noqa: F401

sys.path.remove(os.path.dirname(__file__))
hydra.core.plugins.Plugins.instance()
gc.freeze()
for line in sys.stdin:
    arguments, folder, environ, output = json.loads(line)
    if (child := os.fork()) == 0:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(os.open(output, os.O_WRONLY | os.O_APPEND), 1)
        os.dup2(1, 2)
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environ)
        sys.argv, sys.path[:0] = ["rlcompare", *arguments], [folder]
        runpy.run_module("rlcompare", run_name="__main__")
        sys.exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
