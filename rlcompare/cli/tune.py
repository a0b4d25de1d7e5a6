"""rlcompare tune KEY=VALUE... [--config-dir DIR]

Tune the hyperparameters of one or more agents, without comparing them. Each agent's best settings are written as an
agent's config file, and are scored on seeds that the search never used. It takes the keys of a study, such as agents,
env and executor, and these:

  search.budget            the number of full runs that each agent may spend on each env
  search.space.AGENT.KEY   a list of choices, or {low:LOW,high:HIGH,log:true}; built-in agents have default spaces
  search.cut               the share of a run's steps after which poor settings are dropped (0.2), or null
  search.score             which of several scores is tuned (the first)
  search.shared            in a suite, choose one setting for all the envs (false)

  rlcompare tune 'agents=[ppo]' env=Hopper search.budget=40
  rlcompare tune 'agents=[mine]' --config-dir . search.budget=40 'search.space.mine.batch=[32,64,128]'

To tune and then compare in one command, leave out the word tune.
"""

import sys

from rlcompare.cli.app import run_app
from rlcompare.config.unknown_keys import ONLY_TUNE
from rlcompare.errors import InputError


def main(arguments: list[str]) -> None:
    if "-m" in arguments or "--multirun" in arguments:
        raise InputError("rlcompare tune takes no --multirun. To tune on several envs, write 'envs=[Hopper,Ant]'.")
    sys.exit(run_app([*arguments, ONLY_TUNE]))
