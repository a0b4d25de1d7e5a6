"""What SB3 and `reset` leave undone about an env's spaces: their seeds, and a first value other than 0."""

import weakref
from collections.abc import Sequence

import gymnasium
import numpy as np

from rlcompare.errors import InputError

_of_training: weakref.WeakValueDictionary[int, gymnasium.Space] = weakref.WeakValueDictionary()


def seed_spaces(layers: Sequence[gymnasium.Env], seed: int, *, for_training: bool = False) -> None:
    """For envs that call a space's `sample`, as for sticky or slipping actions.

    A space may be shared by all envs of a class. An evaluation then leaves it alone, so as not to move the training.
    """
    spaces = {id(space): space for layer in layers for space in (layer.action_space, layer.observation_space)}
    seeds = np.random.SeedSequence(seed).spawn(1)[0].generate_state(len(spaces)).tolist()  # Not the env's own stream.
    for (key, space), own_seed in zip(spaces.items(), seeds, strict=True):
        if for_training:
            _of_training[key] = space
        if for_training or key not in _of_training:
            space.seed(own_seed)


def require_start_at_zero(space: gymnasium.Space, what: str, env_id: str) -> None:
    """SB3 ignores `start`. It would send the env actions that it does not have, and be scored for them."""
    for part in space.values() if isinstance(space, gymnasium.spaces.Dict) else [space]:
        if isinstance(part, gymnasium.spaces.Discrete | gymnasium.spaces.MultiDiscrete) and np.any(part.start):
            raise InputError(
                f"SB3 needs discrete {what} that start at 0, and {env_id} has {part}. Shift them with a wrapper."
            )
