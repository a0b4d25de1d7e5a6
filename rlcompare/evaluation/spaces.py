"""Handle two things that `reset` and SB3 neglect: seeding an env's spaces, and discrete spaces not starting at 0."""

import weakref
from collections.abc import Sequence

import gymnasium
import numpy as np

from rlcompare.errors import InputError

_of_training: weakref.WeakValueDictionary[int, gymnasium.Space] = weakref.WeakValueDictionary()


def seed_spaces(layers: Sequence[gymnasium.Env], seed: int, *, for_training: bool = False) -> None:
    """Seed the spaces of an env and its wrappers, for envs that call `sample`, as for sticky or slipping actions.

    All envs of a class may share one space. An evaluation does not seed a space that the training uses, since that
    would change the training's random numbers.
    """
    spaces = {id(space): space for layer in layers for space in (layer.action_space, layer.observation_space)}
    # A spawned sequence keeps these seeds independent of the env's own random stream.
    seeds = np.random.SeedSequence(seed).spawn(1)[0].generate_state(len(spaces)).tolist()
    for (key, space), own_seed in zip(spaces.items(), seeds, strict=True):
        if for_training:
            _of_training[key] = space
        if for_training or key not in _of_training:
            space.seed(own_seed)


def require_start_at_zero(space: gymnasium.Space, what: str, env_id: str) -> None:
    """Raise an InputError if a discrete space does not start at 0.

    SB3 ignores `start`. It would send the env actions that the env does not have, and be scored for them.
    """
    parts = space.values() if isinstance(space, gymnasium.spaces.Dict) else [space]
    for part in parts:
        if isinstance(part, gymnasium.spaces.Discrete | gymnasium.spaces.MultiDiscrete) and np.any(part.start):
            raise InputError(
                f"SB3 needs discrete {what} that start at 0, and {env_id} has {part}. Shift them with a wrapper."
            )
