"""The protocol through which every policy is evaluated, and its adapters for SB3's models and users' own policies."""

import copy
import inspect
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from rlcompare.errors import InputError
from rlcompare.evaluation import envs as study_envs
from rlcompare.spec.measurements import Episodes

if TYPE_CHECKING:
    from contextlib import AbstractContextManager

    from rlcompare.evaluation.as_trained import AsTrained
    from rlcompare.evaluation.scored_env import ScoredEnv

# An actor takes each env's observation and whether the policy must reset its state there. It returns each env's action.
Actor = Callable[[list[Any], np.ndarray], Any]
JAX_KEYS = ("key", "noise_key")  # SBX's policies draw their actions from these, in training too.


class Policy(Protocol):
    """What evaluation needs of a policy. One that does not take batches is given one env at a time."""

    takes_batches: bool

    def as_trained(self) -> "AsTrained":
        """Describe the wrappers that it was trained through, as they are now."""

    def acting(self, envs: Sequence["ScoredEnv"], episodes: Episodes, seed: int) -> "AbstractContextManager[Actor]":
        """Give the function that acts on these envs. It must leave the state of the training as it was."""

    def close_training_envs(self) -> None:
        """Close the envs that it was trained on, in case only one copy of the env can be open."""


def is_policy(value: Any) -> bool:
    return hasattr(value, "predict") or callable(value)


def is_sb3(value: Any) -> bool:
    sb3 = sys.modules.get("stable_baselines3")
    return sb3 is not None and isinstance(value, sb3.common.base_class.BaseAlgorithm | sb3.common.policies.BasePolicy)


def as_policy(value: Any, normalised_envs: Sequence[Any] = ()) -> Policy:
    """Adapt what an agent returned. `normalised_envs` are its training envs that keep statistics of observations."""
    return ModelPolicy(value, normalised_envs) if is_sb3(value) else PlainPolicy(value, normalised_envs)


def _masks(policy: Any, envs: Sequence["ScoredEnv"]) -> Callable[[], dict[str, Any]]:
    """Return a function that gives the `action_masks` keyword, if the policy takes it and the env has masks."""
    takes_them = hasattr(policy, "predict") and "action_masks" in inspect.signature(policy.predict).parameters
    if not takes_them or not envs[0].outer.has_wrapper_attr("action_masks"):
        return dict
    return lambda: {"action_masks": np.stack([env.outer.get_wrapper_attr("action_masks")() for env in envs])}


class PlainPolicy:
    """A function from an observation to an action, or an object with `predict`."""

    takes_batches = False

    def __init__(self, policy: Any, normalised_envs: Sequence[Any] = ()) -> None:
        self._policy, self._normalised_envs = policy, normalised_envs

    def as_trained(self) -> "AsTrained":
        from rlcompare.evaluation.as_trained import of_model

        return of_model(self._policy, self._normalised_envs)

    def close_training_envs(self) -> None:
        study_envs.close_all()

    @contextmanager
    def acting(self, envs: Sequence["ScoredEnv"], episodes: Episodes, seed: int) -> Iterator[Actor]:
        policy, masks = self._policy, _masks(self._policy, envs)

        def act(observations: list[Any], starts: np.ndarray) -> Any:
            if starts[0] and hasattr(policy, "reset"):
                policy.reset()
            if not hasattr(policy, "predict"):
                action = policy(observations[0])
                has_no_state = (
                    isinstance(action, tuple) and len(action) == 2 and action[1] is None
                )  # `predict` does so.
                return [action[0] if has_no_state else action]
            own_masks = {key: batch[0] for key, batch in masks().items()}
            predicted = policy.predict(observations[0], deterministic=episodes.deterministic, **own_masks)
            return [predicted[0] if isinstance(predicted, tuple) else predicted]

        yield act


def _stacked(observations: list[Any], space: Any) -> Any:
    """Stack observations as SB3's vector envs do in training, which give them the space's keys, shape and type.

    Floats keep their own precision, since the policy rounds them to its own in any case. With no space, the
    observations are stacked as they come.
    """
    if isinstance(observations[0], dict):
        parts = dict.fromkeys(observations[0]) if space is None else space.spaces
        return {key: _stacked([each[key] for each in observations], part) for key, part in parts.items()}
    batch = np.array(observations)
    if space is None or space.shape is None:
        return batch
    if space.dtype not in (np.float32, np.float64):
        batch = batch.astype(space.dtype, copy=False)
    if batch.shape[1:] != space.shape:
        filled = np.empty((len(batch), *space.shape), batch.dtype)
        for row, observation in enumerate(batch):
            filled[row] = observation
        return filled
    return batch


@contextmanager
def own_generators(model: Any, seed: int) -> Iterator[None]:
    """Give an SB3 model other random generators for a while. DQN explores by sampling its action space."""
    network, space = getattr(model, "policy", model), model.action_space
    keys = {name: getattr(network, name) for name in JAX_KEYS if hasattr(network, name)}
    model.action_space = copy.deepcopy(space)
    model.action_space.seed(seed)
    try:
        yield
    finally:
        model.action_space = space
        vars(network).update(keys)


class ModelPolicy(PlainPolicy):
    """An SB3 model or policy. `greedy_actor` makes a faster stand-in for its deterministic `predict`."""

    takes_batches = True

    def __init__(
        self, model: Any, normalised_envs: Sequence[Any] = (), greedy_actor: Callable[[Any], Callable] | None = None
    ) -> None:
        super().__init__(model, normalised_envs)
        self._greedy_actor = greedy_actor

    def close_training_envs(self) -> None:
        if (vector := getattr(self._policy, "env", None)) is not None:
            vector.close()
        else:
            super().close_training_envs()

    @contextmanager
    def acting(self, envs: Sequence["ScoredEnv"], episodes: Episodes, seed: int) -> Iterator[Actor]:
        from rlcompare.evaluation.spaces import require_start_at_zero

        model, outer = self._policy, envs[0].outer
        require_start_at_zero(outer.action_space, "actions", envs[0].id)
        space = outer.observation_space if episodes.is_uniform else None
        greedy = self._greedy_actor(model) if self._greedy_actor and episodes.deterministic else None
        transforms, masks, state = self.as_trained().transforms(len(envs)), _masks(model, envs), None

        def act(observations: list[Any], starts: np.ndarray) -> Any:
            nonlocal state
            batch = _stacked(observations, space)
            for transform in transforms:
                batch = transform(batch, starts)
            if greedy is not None:
                return greedy(batch)
            try:
                actions, state = model.predict(batch, state, starts, episodes.deterministic, **masks())
            except ValueError as error:
                if "observation shape" not in str(error):
                    raise
                message = f"The model was trained on other observations than the evaluation has. {error}"
                raise InputError(message) from None
            return actions

        with own_generators(model, seed):
            yield act
