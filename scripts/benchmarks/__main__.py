"""Usage: scripts/benchmark [NAME...]"""

import argparse
import os
import tempfile

from scripts.benchmarks import bookkeeping, policies, questions, reading, scheduling, statistics, training
from scripts.simulation import header

BENCHMARKS = {
    each.__name__: each
    for each in (
        *(training.ppo, training.a2c, training.sac, training.td3, training.ddpg, training.sbx),
        *(training.rltools, training.run_memory, training.snapshots, training.evaluation, training.decision),
        *(questions.study_cost, questions.rescoring, questions.disk),
        *(policies.evaluate, policies.looks),
        *(bookkeeping.startup, bookkeeping.status, bookkeeping.memory, scheduling.two_workers, scheduling.many_workers),
        *(
            statistics.package,
            statistics.thirty_agents,
            statistics.sixty_envs,
            statistics.fifty_agents,
            scheduling.unequal_envs,
            reading.analyze,
            reading.curve_points,
            reading.scaling,
            bookkeeping.plugin,
        ),
    )
}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", default=list(BENCHMARKS), help=", ".join(BENCHMARKS))
names = parser.parse_args().names
if unknown := set(names) - BENCHMARKS.keys():
    parser.error(f"there is no benchmark {unknown.pop()}; choose among {', '.join(BENCHMARKS)}")
header("Benchmarks", "What", "rlcompare", "Against", "Ratio")
for name in names:
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        BENCHMARKS[name]()
