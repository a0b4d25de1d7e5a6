"""Play a policy's episodes, and keep a row for each."""

import copy
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rlcompare.evaluation import faults
from rlcompare.evaluation.policies import Actor, Policy
from rlcompare.evaluation.randomness import own_randomness
from rlcompare.spec.env import Env
from rlcompare.spec.measurements import Episodes, Measurement
from rlcompare.spec.score import RETURN, SUM

if TYPE_CHECKING:
    from rlcompare.evaluation.scored_env import ScoredEnv

Row = dict[str, float] | None  # An episode's numbers, or None if the policy gave an action that is not finite.
TRIAL_STEPS = 4


class Step(NamedTuple):
    observation: Any
    action: Any


class Evaluator:
    """Takes the measurements of one run, on envs of its own. It holds the copies of only one env at a time.

    A measurement depends on nothing but the policy and the episodes that are asked for, so it is the same whenever it
    is taken. Each episode has its own seed and is played to its end, and with n copies of the env, episode i is played
    on copy i mod n. So neither the kind of policy nor the episodes' lengths decide which episodes count.

    Attributes:
        doubt: Why the latest measurement may not be of the policy as it was trained, or "" if there is no doubt.
    """

    def __init__(self, env: Env, seed: int) -> None:
        self._env = self._usual_env = env
        self._seed = seed
        self._copies: list[ScoredEnv] = []
        self.doubt = ""

    def measure(self, policy: Policy, episodes: Episodes) -> Measurement:
        rows = self._play(policy, episodes)
        if None in rows and faults.noted_fault():
            raise faults.EnvFault(faults.noted_fault())
        return _as_measurement(rows)

    def try_out(self, policy: Policy) -> None:
        """Play a few steps, to see that the policy can be evaluated at all."""
        try:
            self._play(policy, Episodes("curve", 0, 1, deterministic=True, copies=1, is_uniform=True), TRIAL_STEPS)
        finally:
            self.close()

    def first_steps(self, policy: Policy) -> list[Step]:
        """Play a few steps from one fixed start, on the env that is already open, and return them."""
        steps: list[Step] = []
        self._play(policy, Episodes("curve", 0, 1, deterministic=True, copies=1, is_uniform=False), TRIAL_STEPS, steps)
        return steps

    def close(self) -> None:
        while self._copies:
            self._copies.pop().close()

    def _open(self, policy: Policy, count: int) -> list["ScoredEnv"]:
        from rlcompare.evaluation.scored_env import ScoredEnv

        if not self._copies:
            try:
                self._copies.append(ScoredEnv(self._env))
            except Exception:  # The training could make this env, so perhaps only one copy can be open.
                if count > 1:
                    raise
                policy.close_training_envs()
        while len(self._copies) < count:
            self._copies.append(ScoredEnv(self._env))
        return self._copies[:count]

    def _play(
        self, policy: Policy, episodes: Episodes, most_steps: float = math.inf, steps: list[Step] | None = None
    ) -> list[Row]:
        seeds, wanted_env = episodes.seeds(self._seed), episodes.env or self._usual_env
        if wanted_env != self._env:
            self.close()
            self._env = wanted_env
        # An env whose episodes depend on their seeds alone gives the same on any copy, be it used or fresh.
        any_copy_will_do = self._env.has_independent_copies or not episodes.is_uniform
        count = 1 if any_copy_will_do and not policy.takes_batches else episodes.copies
        try:
            with own_randomness(seeds[0]):
                trained, envs = policy.as_trained(), self._open(policy, count)
                for env in envs:
                    env.rewrap(trained.agents_wrappers, trained.freeze)
                self.doubt = trained.doubt(envs[0].outer)
                if policy.takes_batches:
                    turns = [(envs, seeds)]
                else:
                    turns = [([envs[number % count]], [seed]) for number, seed in enumerate(seeds)]
                rows = []
                for own_envs, own_seeds in turns:
                    with policy.acting(own_envs, episodes, seeds[0]) as actor:
                        rows += _episodes(
                            own_envs, actor if steps is None else _noting(actor, steps), own_seeds, most_steps
                        )
                return rows
        except Exception:
            for env in self._copies:
                env.note_any_fault()
            raise
        finally:
            if not any_copy_will_do:
                self.close()


def _noting(actor: Actor, steps: list[Step]) -> Actor:
    def act(observations: list[Any], starts: np.ndarray) -> Any:
        seen, actions = copy.deepcopy(observations[0]), actor(observations, starts)
        steps.append(Step(seen, copy.deepcopy(actions[0])))
        return actions

    return act


def _episodes(envs: Sequence["ScoredEnv"], actor: Actor, seeds: list[int], most_steps: float) -> list[Row]:
    """Play an episode for each seed. Env i plays episodes i, i + len(envs), and so on."""
    rows: list[Row] = [None] * len(seeds)
    playing = {i: i for i in range(len(envs))}
    observations = [env.begin(seed) for env, seed in zip(envs, seeds, strict=False)]
    starts = np.ones(len(envs), dtype=bool)
    while playing and most_steps > 0:
        most_steps -= 1
        actions = actor(observations, starts)
        starts = np.zeros(len(envs), dtype=bool)
        all_are_finite = faults.is_finite_action(actions)
        for i, episode in list(playing.items()):
            if all_are_finite or faults.is_finite_action(actions[i]):
                observations[i], starts[i] = envs[i].step(actions[i])
                if not envs[i].episode.is_over:
                    continue
                rows[episode] = envs[i].finished_row()
            else:
                envs[i].note_any_fault()
            following = episode + len(envs)
            if following < len(seeds):
                playing[i], starts[i] = following, True
                observations[i] = envs[i].begin(seeds[following])
            else:
                del playing[i]
    return rows


def _as_measurement(rows: list[Row]) -> Measurement:
    """Turn rows into columns. A sum is 0 where its key never came, but a last value must be there in every episode."""
    played = [row for row in rows if row is not None]
    names = dict.fromkeys([RETURN, "length", *(name for row in played for name in row)])
    columns = {}
    for name in names:
        if name.startswith(SUM) or all(name in row for row in played):
            values = [math.nan if row is None else row.get(name, 0.0) for row in rows]
            columns[name] = [value if math.isfinite(value) else None for value in values]
    return Measurement(columns)
