"""The cost of the test itself."""

import json

import numpy as np

from scripts.benchmarks.measure import python
from scripts.simulation import row

SCORES = """
import time, numpy as np
scores = {f"agent{i}": np.random.default_rng(i).normal(MEAN, 1, 30) for i in range(AGENTS)}
"""
OURS = """
from rlcompare import AdaStop
began = time.process_time()
test = AdaStop.paper(scores, group_size=5, interims=5, permutations=10_000)
while not test.finished:
    for trial in test.ask():
        test.tell(trial, scores[trial.agent][trial.index])
test.result(intervals=False)
alone = time.process_time() - began
test.result()
print(time.process_time() - began, alone, test.looks)
"""
THEIRS = """
from adastop import MultipleAgentsComparator
began = time.process_time()
test = MultipleAgentsComparator(n=5, K=5, B=10_000, alpha=0.05, seed=0)
for k in range(1, 6):
    if not test.is_finished:
        test.partial_compare({agent: each[: 5 * k] for agent, each in scores.items()}, verbose=False)
print(time.process_time() - began, test.k)
"""
SLOWEST = """
import json
from rlcompare import AdaStop
began, longest = time.process_time(), 0
test = AdaStop(scores)
while not test.finished:
    for trial in test.ask():
        test.tell(trial, scores[trial.agent][trial.index])
    test.result(intervals=False)
    began, longest = time.process_time(), max(longest, time.process_time() - began)
for pair in test.result(intervals=False).pairs:
    test._span((pair.agent_a, pair.agent_b))
intervals = time.process_time() - began
test.result()
print(json.dumps([longest, intervals, time.process_time() - began]))
"""


def package() -> None:
    setting = SCORES.replace("MEAN", "0").replace("AGENTS", "10")
    turns = [[python(setting + code).output.splitlines()[-1].split() for code in (OURS, THEIRS)] for _ in range(3)]
    assert all(ours[-1] == theirs[-1] == "5" for ours, theirs in turns), "both must take all five interims"
    whole, mine, other = np.median([[float(x) for x in (*ours[:2], theirs[0])] for ours, theirs in turns], axis=0)
    row(
        "A whole test of 10 agents", f"{mine:.3f} s", f"{other:.1f} s in `adastop` 0.1.3", f"{other / mine:.0f}× faster"
    )
    row("The same with all 45 intervals", f"{whole:.3f} s", "the same, which has none", f"{other / whole:.0f}× faster")


def thirty_agents() -> None:
    code = SCORES.replace("MEAN", "i / 10").replace("AGENTS", "30") + SLOWEST
    cost = python(code)
    interim, intervals, with_boundaries = json.loads(cost.output)
    row("The slowest interim of 30 agents", f"{interim:.1f} s, {cost.megabytes:.0f} MB", "", "")
    row("The intervals of their 435 pairs", f"{intervals:.0f} s", "", "")
    row("The same with the boundaries to draw", f"{with_boundaries:.0f} s", "", "")


SIXTY_ENVS = """
import time, numpy as np
from rlcompare import Suite
test, rng = Suite(["a", "b"], map(str, range(60)), permutations=10_000, futility=0), np.random.default_rng(0)
longest = 0
while not test.finished:
    began = time.process_time()
    for trial in test.ask():
        test.tell(trial, rng.normal())
    test.result()
    longest = max(longest, time.process_time() - began)
print(longest)
"""


def sixty_envs() -> None:
    """With the boundaries to draw, which take every permutation."""
    cost = python(SIXTY_ENVS)
    row("The slowest interim of a suite of 60 envs", f"{float(cost.output):.2f} s, {cost.megabytes:.0f} MB", "", "")


LARGE_SUITE = """
import sys, numpy, rlcompare
agents, rng = [str(number) for number in range(int(sys.argv[1]))], numpy.random.default_rng(0)
suite = rlcompare.Suite(agents, list("abcde"))
while not suite.finished:
    for trial in suite.ask():
        suite.tell(trial, rng.normal(0.3 * int(trial.agent)))
suite.result()
"""


def fifty_agents() -> None:
    """Run a whole suite on 5 envs, in which agent i scores N(0.3 i, 1)."""
    for agents in (14, 50):
        cost = python(LARGE_SUITE, agents)
        row(f"A whole suite of {agents} agents on 5 envs", f"{cost.seconds:.0f} s, {cost.megabytes:.0f} MB", "", "")
