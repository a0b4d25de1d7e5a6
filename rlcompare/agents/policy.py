"""A policy that is already trained, as `rlcompare evaluate` takes it. Its "training" only loads it."""

import os
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from rlcompare.agents.function import seed_everything
from rlcompare.agents.outcome import brief
from rlcompare.agents.run import Run
from rlcompare.agents.sources import is_library
from rlcompare.agents.trainer import Checked, Circumstances, Session, Trainer
from rlcompare.errors import InputError
from rlcompare.evaluation.envs import locate
from rlcompare.evaluation.evaluator import Evaluator
from rlcompare.evaluation.faults import EnvFault
from rlcompare.evaluation.policies import Policy, as_policy, is_policy
from rlcompare.evaluation.randomness import reseed_private_generators, rewinding_private_generators
from rlcompare.spec.design import PLACES, POLICY, Agent
from rlcompare.spec.measurements import FINAL_CHECKPOINT, Checkpoint, Outcome
from rlcompare.spec.settings import CheckedAgent
from rlcompare.store.edits import hash_file

CODE_AND_SYSTEM = (".py", ".pyc", ".so", "/proc/", "/sys/", "/dev/", "/etc/", "/usr/")
_read_so_far: dict[str, None] = {}


@contextmanager
def _noting_what_is_read() -> Iterator[None]:
    """Note the user's data files that Python opens for reading, such as a policy's weights."""
    is_listening, written = True, set()

    def listen(event: str, arguments: tuple[Any, ...]) -> None:
        if is_listening and event == "open" and isinstance(arguments[0], str | os.PathLike):
            path = os.path.abspath(arguments[0])
            if arguments[2] & (os.O_WRONLY | os.O_RDWR):
                written.add(path)
            elif not (is_library(path) or path.endswith(CODE_AND_SYSTEM) or path.startswith(CODE_AND_SYSTEM)):
                _read_so_far[path] = None

    sys.addaudithook(listen)
    try:
        yield
    finally:
        is_listening = False
        for path in [path for path in _read_so_far if path in written or not os.path.isfile(path)]:
            del _read_so_far[path]


def _from_code(target: str) -> Policy:
    try:
        found = locate(target)
    except (Exception, SystemExit) as error:
        raise InputError(f"{target!r} is no file, and cannot be imported from {Path.cwd()}. {brief(error)}") from None
    found = found() if isinstance(found, type) else found
    if not is_policy(found):
        raise InputError(f"{target} must be a function of the observation, or an object with predict.")
    return as_policy(found)


def _load(agent: Agent, run: Run) -> Policy:
    identity, places = agent.config[POLICY], agent.config.get(PLACES, {})
    if "target" in identity:
        return _from_code(identity["target"])
    from rlcompare.agents.sb3 import loading

    return loading.load(identity, places, run)


def _are_alike(a: Any, b: Any) -> bool:
    if isinstance(a, dict):
        return all(_are_alike(a[key], b[key]) for key in a)
    if isinstance(a, tuple):
        return all(map(_are_alike, a, b))
    try:
        return bool(np.allclose(a, b, rtol=1e-3, atol=1e-4, equal_nan=True))
    except (TypeError, ValueError, RuntimeError):
        return True  # These are not numbers, so nothing can be said.


def _doubt_about_hidden_state(evaluator: Evaluator, policy: Policy) -> str:
    """Play the same start twice, and return a warning if the first observations or actions differ, or else "".

    A difference reveals hidden state in the env or the policy. That state would restart in every block of episodes.
    """
    with rewinding_private_generators():
        first = evaluator.first_steps(policy)
    second = evaluator.first_steps(policy)
    if not _are_alike(first[0].observation, second[0].observation):
        return (
            "The env gave two different starts for one seed, so the policies may not get the same starts. If it "
            "counts its resets, every block replays the same few, and the verdict is wrong. Make reset(seed=...) "
            "alone decide the start."
        )
    if not _are_alike(first[0].action, second[0].action):
        return (
            "The policy acted differently when it was given one start twice. If it keeps a random key or a counter, "
            "every block replays the same few values, and the verdict is wrong. Give it a reset() that clears its "
            "state, and that draws any key from np.random."
        )
    return ""


class PolicyPlayer(Trainer):
    def preload(self, agent: Agent) -> tuple[str, ...]:
        return () if "target" in agent.config[POLICY] else ("rlcompare.agents.sb3.loading", "torch._dynamo")

    def check(self, agent: Agent, run: Run, circumstances: Circumstances) -> Checked:
        evaluator, is_code = Evaluator(run._env, 0), "target" in agent.config[POLICY]
        if not is_code:
            from rlcompare.agents.sb3 import loading

            agent = Agent(agent.config | loading.identified(agent.config[POLICY], run))
        places = agent.config.get(PLACES, {})
        with _noting_what_is_read(), closing(evaluator):
            policy, doubts = _load(agent, run), [places.get("doubt", "")]
            with suppress(EnvFault):  # The first block that meets it halts the evaluation, and says why.
                doubts.append(_doubt_about_hidden_state(evaluator, policy))
        agent = Agent(agent.config | {PLACES: places | {"doubt": " ".join(filter(None, doubts))}})
        facts = CheckedAgent(may_use_a_gpu=is_code)
        # A module that an earlier policy has imported opens no file again, so that policy's files count here too.
        return Checked(agent, [], facts, inputs=tuple(_read_so_far) if is_code else ())

    def named_files(self, agent: Agent, run: Run) -> dict[str, str]:
        return {}  # The hashes of a model's files identify it.

    def train(self, session: Session) -> Outcome:
        agent, run = session.job.recipe.settings, session.run
        for role, path in agent.config.get(PLACES, {}).items():
            if role in agent.config[POLICY] and hash_file(path) != agent.config[POLICY][role]:
                raise InputError(f"{path} changed while it was being evaluated")
        seed_everything(run.seed)
        policy = _load(agent, run)
        if "target" in agent.config[POLICY]:
            reseed_private_generators(run.seed)
        final = Checkpoint(FINAL_CHECKPOINT, 0)
        session.measurer.hold(final, policy)
        return Outcome(checkpoints=[final], curves=[])
