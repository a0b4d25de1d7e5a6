"""The `rlcompare` command. Each subcommand imports only what it needs."""

import importlib
import io
import sys

from rlcompare.cli.exits import interrupt_on_termination, reported
from rlcompare.errors import InputError, suggestion
from rlcompare.version import VERSION

SUBCOMMANDS = ("tune", "evaluate", "analyze", "plan", "report", "status", "cancel", "task")

HELP = """\
rlcompare: train RL agents seed by seed until a sequential test says which is better.

Examples
  rlcompare 'agents=[sac,ppo]' env=Hopper budget=demo    minutes on two cores
  rlcompare 'agents=[sac,ppo]' env=Hopper                the full study; run it again to resume
  rlcompare 'agents=[sac,ppo]' env=Hopper score=area     another question, answered from the stored runs
  rlcompare 'agents=[sac,ppo]' search.budget=40          tune each agent, then compare them on fresh seeds
  rlcompare 'agents=[sac,ppo]' 'envs=[Hopper,Ant]'       one verdict over a suite of envs
  rlcompare 'agents=[sac,td3,ppo]' env=Ant controller.baseline=ppo agents.sac.learning_rate=1e-3
  rlcompare 'agents=[mine,ppo]' --config-dir .           your own agent, from ./agents/mine.yaml
  rlcompare -m 'agents=[sac,ppo]' env=Hopper,Walker2d    one study for each env
  rlcompare 'agents=[sac,ppo]' env=Hopper executor=slurm executor.partition=cpu
  python train.py -m hydra/sweeper=rlcompare algo=sac,ppo

Subcommands, each with its own --help
  tune KEY=VALUE...          tune agents, and write each winner as an agent's file
  evaluate POLICY...         compare trained policies, such as two checkpoints, episode by episode
  analyze PATH...            verdicts from scores and logs that exist, or how many more runs they need
  plan [PATH...]             power and cost of a design, from a pilot or from effect=SIZE
  report DIR...              rebuild a report, or make one over several envs
  status [DIR]               the progress of a study, or of each one under a root, even while they run
  cancel DIR                 stop a study and its SLURM jobs
  task DIR NUMBER            train one planned run, for plain sbatch arrays

Keys, as key=value
  agents       sac, ppo, td3, ddpg, a2c, dqn, trpo, tqc, sbx_sac, or your own      [sac,ppo]
  env          Hopper, Walker2d, HalfCheetah, Ant, Humanoid, Swimmer,              Hopper
               InvertedPendulum, Reacher, or any Gymnasium id
  envs         a list of envs; keys such as envs.NAME.steps apply to one of them
  steps        environment steps per run                                           the preset's
  episodes     evaluation episodes per score                                       50
  score        final, last:K, best, area, at:STEP or reach:VALUE, or a list        final
  metric       return, success, length, a key of the last info, or sum:KEY         return
  require      better or no_worse: fail unless that is shown against the baseline
  extends      the folder of a finished study, to which this one adds agents or envs
  search       with search.budget, .space, .cut, .score, .shared: see tune --help
  seed         fixes every training seed, evaluation seed and permutation          0
  controller   adastop, adastop_paper, fixed, pac, safety, suite, or your own      adastop, suite
               with controller.alpha, .group_size, .interims, .baseline, .margin
  executor     local or slurm                                                      local
               with executor.workers, .timeout_min
  max_cpu_hours  stop before an interim that would take the total past this many CPU-hours
  root, out    the folder that stores all runs, and this study's own folder        results

Add --cfg job to see every key and its value, or --hydra-help for Hydra's flags.
Exit status: 0 an answer, 1 a failed run, 2 bad input, 3 require was not met, 130 interrupted.
"""


def _dispatch(arguments: list[str]) -> int:
    command = arguments[0] if arguments else ""
    wants_help = "--help" in arguments or "-h" in arguments or command == "help"
    if command in SUBCOMMANDS:
        module = importlib.import_module(f"rlcompare.cli.{command}")
        if wants_help:
            print(module.__doc__.strip() if module.__doc__ else HELP)
        else:
            module.main(arguments[1:])
    elif wants_help:
        print(HELP, end="")
    elif command == "--version":
        print(f"rlcompare {VERSION}")
    elif command and "=" not in command and command[0] not in "-~":
        raise InputError(
            f"{command!r} is neither a subcommand nor key=value.{suggestion(command, SUBCOMMANDS)} See --help."
        )
    else:
        from rlcompare.cli.app import run_app

        return run_app(arguments)
    return 0


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    interrupt_on_termination()
    with reported() as result:
        result.status = _dispatch(sys.argv[1:])
    sys.exit(result.status)
