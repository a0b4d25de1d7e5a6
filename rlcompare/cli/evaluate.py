"""rlcompare evaluate POLICY POLICY... env=NAME [key=value...] [--config-dir DIR]

Evaluate trained policies from the same initial states until a sequential test tells them apart. The verdict is about
these policies, and not about the algorithms that trained them. Run it again to resume. A policy is one of these:

  a/model.zip              an SB3 model, with its vecnormalize.pkl or RL Zoo's folder beside it.
                           Loading these files runs their code, so name only files that you trust
  results/STUDY:ppo:0      run 0 of the agent ppo in one of rlcompare's studies
  mine.policy              a function from the observation to the action, or an object with predict

  policies                 names for them, as in 'policies={old:a/model.zip,new:mine.policy}'
  max_episodes             the most episodes of each policy (200). Choose it before you see any
  metric                   return, success, length, a key of the last info, or sum:KEY
  controller.alpha, .baseline, .margin, .futility, .score_range, .maximize
  score, require, evaluation.deterministic, seed, executor, root, out, report     as in the main job
"""

import argparse
import shlex
from pathlib import Path

from msgspec.structs import replace

from rlcompare.config.composing import compose_spec
from rlcompare.config.policies import overrides_for
from rlcompare.errors import InputError
from rlcompare.report.progress import TerminalListener
from rlcompare.running.executors import run_spec


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="rlcompare evaluate", add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", "-cd", type=Path)
    flags, words = parser.parse_known_args(arguments)
    for word in words:
        if word.startswith("-"):
            raise InputError(f"rlcompare evaluate has no flag {word}: it takes policies and key=value. See --help.")
    overrides, names = overrides_for(words)
    spec, warnings = compose_spec(overrides, flags.config_dir, names)
    listener = TerminalListener()
    for warning in warnings:
        listener.note(warning, is_warning=True)
    settings = replace(spec.settings, command=shlex.join(["rlcompare", "evaluate", *arguments]))
    run_spec(replace(spec, settings=settings), listener)
