"""Score a policy: the same way for built-in agents and for the user's own."""

import inspect
import math
import random
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from rlcompare.errors import InputError
from rlcompare.evidence.design import Env, Evaluation

if TYPE_CHECKING:
    from rlcompare.training.as_trained import AsTrained
    from rlcompare.training.scoring import ScoredEnv

MOST_ENVS = 25
NO_CURVE = Evaluation(deterministic=True, checkpoint="final")

# (observations, which of them begin afresh) -> actions
Actor = Callable[[list[Any], np.ndarray], Any]


def is_policy(value: Any) -> bool:
    return hasattr(value, "predict") or callable(value)


def is_sb3(policy: Any) -> bool:
    sb3 = sys.modules.get("stable_baselines3")
    return sb3 is not None and isinstance(policy, sb3.common.base_class.BaseAlgorithm | sb3.common.policies.BasePolicy)


def _masks(policy: Any, envs: Sequence["ScoredEnv"]) -> Callable[[], dict[str, Any]]:
    """The keyword for a policy that takes action masks, on an env that has them."""
    takes_them = hasattr(policy, "predict") and "action_masks" in inspect.signature(policy.predict).parameters
    if not takes_them or not envs[0].outer.has_wrapper_attr("action_masks"):
        return dict
    return lambda: {"action_masks": np.stack([env.outer.get_wrapper_attr("action_masks")() for env in envs])}


def _batch_actor(
    model: Any, deterministic: bool, envs: Sequence["ScoredEnv"], trained: "AsTrained", greedy: Callable | None
) -> Actor:
    """`greedy` stands in for the model's deterministic `predict`."""
    transforms, masks, state = trained.transforms(len(envs)), _masks(model, envs), None

    def act(observations: list[Any], starts: np.ndarray) -> Any:
        nonlocal state
        batch: Any
        if isinstance(observations[0], dict):
            batch = {key: np.array([each[key] for each in observations]) for key in observations[0]}
        else:
            batch = np.array(observations)
        for transform in transforms:
            batch = transform(batch, starts)
        if greedy is not None and deterministic:
            return greedy(batch)
        try:
            actions, state = model.predict(batch, state, starts, deterministic, **masks())
        except ValueError as error:
            if "observation shape" not in str(error):
                raise
            raise InputError(f"The model was trained on other observations than the evaluation has. {error}") from None
        return actions

    return act


def _single_actor(policy: Any, deterministic: bool, envs: Sequence["ScoredEnv"]) -> Actor:
    masks = _masks(policy, envs)

    def act(observations: list[Any], starts: np.ndarray) -> Any:
        if starts[0] and hasattr(policy, "reset"):
            policy.reset()
        if not hasattr(policy, "predict"):
            return [policy(observations[0])]
        own_masks = {key: batch[0] for key, batch in masks().items()}
        predicted = policy.predict(observations[0], deterministic=deterministic, **own_masks)
        return [predicted[0] if isinstance(predicted, tuple) else predicted]

    return act


@contextmanager
def own_randomness(seed: int, *, gradients: bool = False) -> Iterator[None]:
    """What happens within neither depends on the training's random streams nor moves them."""
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        random.seed(seed)
        np.random.seed(seed)
        if torch := sys.modules.get("torch"):
            gpus = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else ()
            stack.enter_context(torch.random.fork_rng(devices=gpus))
            if torch.backends.mps.is_available():  # fork_rng leaves Apple's generator out, and manual_seed does not.
                stack.callback(torch.mps.set_rng_state, torch.mps.get_rng_state())
            stack.enter_context(torch.set_grad_enabled(gradients))
            torch.manual_seed(seed)
        yield


class Evaluator:
    """The study's metric, on envs of its own.

    Each episode has its own seed and is played to its end, so neither the batching nor the episodes' lengths decide
    which episodes count. The learning curve uses other seeds than the score. Under `last:K`, the score's episodes are
    dealt out over the last K checkpoints.
    """

    def __init__(self, env: Env, seed: int, episodes: int, evaluation: Evaluation = NO_CURVE) -> None:
        self.checkpoint, self.curve_points = evaluation.checkpoint, evaluation.curve_points or 0
        self.made_for_training: list[Any] = []
        self.greedy_actor: Callable[[Any], Callable] | None = None  # From the model, where the engine trained it.
        self.doubt = ""
        self._env, self._deterministic = env, evaluation.deterministic is not False
        self._metric = evaluation.metric or "return"
        final, curve = np.random.SeedSequence(seed).spawn(2)
        self._shares = [share.tolist() for share in np.array_split(final.generate_state(episodes), evaluation.last)]
        self._curve_seeds = curve.generate_state(evaluation.curve_episodes or 1).tolist()
        self.scored: list[list[float]] = []
        self._envs: list[ScoredEnv] = []

    def curve_point(self, policy: Any, points_left: int | None = None) -> float:
        """`points_left` counts those that are still to come, the final one included."""
        due = 0 if points_left is None else len(self._shares) - points_left
        if due <= len(self.scored):
            return float(np.mean(self._play(policy, self._curve_seeds)))
        self._score_up_to(policy, due)
        return float(np.mean(self.scored[-1]))

    def _score_up_to(self, policy: Any, shares: int) -> None:
        self.scored += [self._play(policy, seeds) for seeds in self._shares[len(self.scored) : shares]]

    def final(self, policy: Any) -> list[float]:
        """The values of all the score's episodes."""
        try:
            missed = len(self._shares) - 1 - len(self.scored)
            self._score_up_to(policy, len(self._shares))
            if missed and not self.doubt:
                self.doubt = f"training ended early, and the final policy stood in for some of {self.checkpoint}"
            return [value for share in self.scored for value in share]
        finally:
            self.close()

    def means(self) -> list[float]:
        """Of each checkpoint that counts."""
        return [float(np.mean(share)) for share in self.scored]

    def close(self) -> None:
        while self._envs:
            self._envs.pop().close()

    def _play(self, policy: Any, seeds: list[int], most_steps: float = math.inf) -> list[float]:
        from rlcompare.training import as_trained, scoring, spaces

        batched = is_sb3(policy)
        width = min(len(seeds), MOST_ENVS) if batched else 1
        with own_randomness(seeds[0]):
            trained = as_trained.of_model(policy, self.made_for_training)
            self._envs += [scoring.ScoredEnv(self._env) for _ in range(width - len(self._envs))]
            envs = self._envs[:width]
            for env in envs:
                env.dress(trained.agents_wrappers, trained.freeze)
            self.doubt = trained.doubt(envs[0].outer)
            if batched:
                spaces.require_start_at_zero(envs[0].outer.action_space, "actions", self._env.id)
                greedy = self.greedy_actor and self.greedy_actor(policy)
                actor = _batch_actor(policy, self._deterministic, envs, trained, greedy)
            else:
                actor = _single_actor(policy, self._deterministic, envs)
            return _episodes(envs, actor, seeds, self._metric, most_steps)

    def try_out(self, policy: Any) -> None:
        """A few steps, to see that the policy can be evaluated at all."""
        try:
            self._play(policy, self._curve_seeds[:1], most_steps=4)
        finally:
            self.close()


def _episodes(
    envs: Sequence["ScoredEnv"], actor: Actor, seeds: list[int], metric: str, most_steps: float
) -> list[float]:
    """Env i plays episodes i, i + len(envs), ... An action that is not finite makes its episode's value NaN."""
    values = [math.nan] * len(seeds)
    playing = {i: i for i in range(len(envs))}
    observations = [env.begin(seed) for env, seed in zip(envs, seeds, strict=False)]
    starts = np.ones(len(envs), dtype=bool)
    while playing and (most_steps := most_steps - 1) >= 0:
        actions = actor(observations, starts)
        starts = np.zeros(len(envs), dtype=bool)
        all_sound = _sound(actions)
        for i, episode in list(playing.items()):
            if all_sound or _sound(actions[i]):
                observations[i], starts[i] = envs[i].step(actions[i])
                if not envs[i].episode.is_over:
                    continue
                values[episode] = envs[i].episode.score(metric)
            if (following := episode + len(envs)) < len(seeds):
                playing[i], starts[i] = following, True
                observations[i] = envs[i].begin(seeds[following])
            else:
                del playing[i]
    return values


def _sound(action: Any) -> bool:
    try:
        return bool(np.isfinite(action).all())
    except (TypeError, ValueError):  # Dict and tuple actions.
        return True
