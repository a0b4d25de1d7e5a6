"""Train one agent by turns in rlcompare and in stock SB3. Arguments: the agent, the env, the turns, and the sides."""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import gymnasium

from rlcompare.agents.sb3 import training
from rlcompare.spec.env import Env
from rlcompare.spec.records import Engine
from scripts.benchmarks import stock
from scripts.one_run import session_for
from scripts.presets import settings_of

STEPS = {"ppo": 4096, "a2c": 3000, "sac": 300, "td3": 300, "ddpg": 300, "sbx_sac": 8000}  # After any warm-up.


def _with_warm_up(agent: str) -> int:
    return STEPS[agent] + (0 if agent in ("ppo", "a2c") else stock.WARM_UP)


def _rate(steps: int, work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return steps / (time.process_time() - began)


def ours(agent: str, env_id: str) -> float:
    settings = settings_of(agent, f"budget.learning_starts={stock.WARM_UP}")
    with tempfile.TemporaryDirectory() as folder:
        session = session_for(Path(folder), Env(env_id, {}, []), settings, _with_warm_up(agent), engine=Engine(True))
        return _rate(STEPS[agent], lambda: training.train(session))


def theirs(agent: str, env_id: str) -> float:
    name = agent.removeprefix("sbx_")
    return _rate(STEPS[name], lambda: stock.model(name, env_id).learn(_with_warm_up(name)))


def simulator(agent: str, env_id: str) -> float:
    """The env alone, under random actions."""
    env = gymnasium.make(env_id)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(2000)]
    return _rate(len(actions), lambda: [any(env.step(action)[2:4]) and env.reset() for action in actions])


def main() -> None:
    agent, env_id, turns, *sides = sys.argv[1:]
    stock.model("ppo")  # torch's first optimiser takes seconds of imports.
    rates: dict[str, list[float]] = {side: [] for side in sides}
    for _ in range(int(turns)):
        for side in sides:
            rates[side].append({"ours": ours, "theirs": theirs, "simulator": simulator}[side](agent, env_id))
    print(json.dumps(rates))
