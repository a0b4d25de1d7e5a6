"""The cost of a run, and of a decision, against stock SB3."""

import functools
import json
import statistics
import time
from collections.abc import Callable, Sequence

from rlcompare import AdaStop, Fixed
from rlcompare.controllers.base import Controller
from rlcompare.spec.env import MOST_COPIES, Env
from rlcompare.spec.measurements import Episodes
from scripts.benchmarks.measure import python
from scripts.simulation import pool_arms, row, tally

TURNS = 3
ENVS = ("Hopper-v5", "Ant-v5")
SAME_POWER = 0.005  # About the standard error of a power that is simulated here.
BY_TURNS = "from scripts.benchmarks.turns import main; main()"


@functools.cache
def _rates(agent: str, env_id: str = ENVS[0]) -> tuple[float, float, float]:
    """Steps per CPU-second in rlcompare, in stock SB3 and in the env alone: the medians over their turns."""
    rates = json.loads(python(BY_TURNS, agent, env_id, TURNS, "ours", "theirs", "simulator").output.splitlines()[-1])
    ours, stock, simulator = map(statistics.median, rates.values())
    return ours, stock, simulator


def _training(agent: str, envs: Sequence[str] = ENVS) -> None:
    for env_id in envs:
        ours, stock, simulator = _rates(agent, env_id)
        cell = f"{ours:,.0f}, {ours / simulator:.0%} of it in the simulator"
        row(f"`{agent}` on {env_id}, steps per CPU-second", cell, f"{stock:,.0f} in stock SB3", f"{ours / stock:.2f}×")


def ppo() -> None:
    _training("ppo")


def a2c() -> None:
    _training("a2c")


def sac() -> None:
    _training("sac")


def td3() -> None:
    _training("td3")


def ddpg() -> None:
    _training("ddpg")


def sbx() -> None:
    _training("sbx_sac", ENVS[:1])


def rltools() -> None:
    rival = "from scripts.benchmarks.rltools_sac import main; main()"
    for env_id in ENVS:
        ours = _rates("sac", env_id)[0]
        theirs = statistics.median(float(python(rival, env_id).output.split()[-1]) for _ in range(TURNS))
        row(
            f"`sac` on {env_id}, steps per CPU-second",
            f"{ours:.0f}",
            f"{theirs:.0f} in RLtools",
            f"{ours / theirs:.2f}×",
        )


def run_memory() -> None:
    for agent in ("ppo", "sac"):
        ours, stock = (python(BY_TURNS, agent, ENVS[0], 1, side).megabytes for side in ("ours", "theirs"))
        row(f"Peak memory of a short run of `{agent}`", f"{ours:.0f} MB", f"{stock:.0f} MB", f"{ours / stock:.2f}×")


def snapshots() -> None:
    """Ten minutes of SAC, at its measured pace, against the snapshot that follows them."""
    for env_id in (ENVS[0], "Humanoid-v5"):
        code = "from scripts.benchmarks.snapshots import main; main()"
        without, with_them = (python(code, env_id, side) for side in ("without", "with"))
        seconds, first, megabytes, loading = json.loads(with_them.output.splitlines()[-1])
        what = f"A snapshot of `sac` on {env_id} with 1,000,000 steps in its buffer"
        row(what, f"{seconds:.2f} s", "600 s between them", f"{seconds / 600:.3%}")
        row("Writing every row anew; loading", f"{first:.1f} s; {loading:.1f} s", "", "")
        ratio = with_them.megabytes / without.megabytes
        row("Peak memory", f"{with_them.megabytes:.0f} MB", f"{without.megabytes:.0f} MB without", f"{ratio:.2f}×")
        row("Disk", f"{megabytes:.0f} MB", "", "")


def evaluation() -> None:
    from stable_baselines3.common.evaluation import evaluate_policy

    from rlcompare.evaluation.evaluator import Evaluator
    from rlcompare.evaluation.policies import ModelPolicy
    from scripts.benchmarks import stock

    model = stock.model("ppo").learn(20_480)
    env = model.get_vec_normalize_env()
    assert env is not None
    env.training = env.norm_reward = False
    began = time.process_time()
    episodes = Episodes("score", 0, 50, deterministic=True, copies=MOST_COPIES, is_uniform=True)
    Evaluator(Env("Hopper-v5", {}, []), 0).measure(ModelPolicy(model), episodes)
    ours = time.process_time() - began
    evaluate_policy(model, env, 50)
    theirs = time.process_time() - began - ours
    row(
        "Evaluating 50 episodes",
        f"{ours:.2f} s",
        f"{theirs:.2f} s in `evaluate_policy`",
        f"{theirs / ours:.2f}× faster",
    )


@functools.cache
def _runs_and_power(make: Callable[..., Controller], **design: int) -> tuple[float, float]:
    """Runs in all, and the share of true differences found, among the four agents of each MuJoCo pool."""
    pools = ("hopper", "walker", "halfcheetah")
    tallies = [tally(functools.partial(make, **design), pool_arms(pool), 500) for pool in pools]
    return 4 * statistics.mean(t.runs for t in tallies), statistics.mean(t.found for t in tallies)


def decision() -> None:
    """Runs by simulation, times the cost of a run of 1e6 steps, half PPO's and half SAC's.

    Against each rival, rlcompare gets the fewest interims, from its default up, that match that rival's power.
    """
    ours, stock = (statistics.mean(1e6 / _rates(a)[side] / 3600 for a in ("ppo", "sac")) for side in (0, 1))
    for make, rival in ((AdaStop.paper, "the paper's AdaStop"), (Fixed, "30 fixed seeds")):
        their_runs, their_power = _runs_and_power(make)
        for interims in range(10, 31, 2):
            runs, power = _runs_and_power(AdaStop, interims=interims)
            if power >= their_power - SAME_POWER:
                break
        row(
            f"A decision among 4 agents, with up to {interims} interims",
            f"{runs:.1f} runs, {runs * ours:.0f} CPU-hours, power {power:.3f}",
            f"{their_runs:.1f} runs, {their_runs * stock:.0f} CPU-hours, power {their_power:.3f} for {rival}",
            f"{runs * ours / (their_runs * stock):.2f}×",
        )
