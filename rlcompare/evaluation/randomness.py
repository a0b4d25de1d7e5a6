"""Keep other work, such as evaluation, from depending on the training's random generators or advancing them."""

import gc
import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np


def _private_generators() -> list[Any]:
    """Find the random generators of the user's code. The fork server hides the libraries' objects from this search."""
    tracked = gc.get_objects()
    found = [each for each in tracked if issubclass(type(each), np.random.BitGenerator) or type(each) is random.Random]
    if torch := sys.modules.get("torch"):  # The garbage collector knows these only through what holds them.
        held = {id(each): each for each in gc.get_referents(*tracked) if type(each) is torch.Generator}
        found += [each for each in held.values() if each is not torch.default_generator]
    return found


def reseed_private_generators(seed: int) -> None:
    """Give every random generator of the user's code a stream that follows from its own state and from this seed.

    Each block of episodes is played by a new process. A policy with a fixed seed of its own would otherwise make the
    same random choices in every block.
    """
    for each in _private_generators():
        if isinstance(each, np.random.BitGenerator):
            each.state = type(each)([seed, int(each.random_raw())]).state
        elif isinstance(each, random.Random):
            each.seed(seed << 64 | each.getrandbits(64))
        else:
            each.manual_seed(random.Random(seed << 64 | each.initial_seed()).getrandbits(63))


@contextmanager
def rewinding_private_generators() -> Iterator[None]:
    """On exit, restore the random generators of the user's code to the state that they had on entry."""
    with ExitStack() as stack:
        for each in _private_generators():
            if isinstance(each, np.random.BitGenerator):
                stack.callback(setattr, each, "state", each.state)
            elif isinstance(each, random.Random):
                stack.callback(each.setstate, each.getstate())
            else:
                stack.callback(each.set_state, each.get_state())
        yield


@contextmanager
def own_randomness(seed: int, *, gradients: bool = False) -> Iterator[None]:
    """Seed the global random generators for a while, and then put them back as the training left them."""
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
