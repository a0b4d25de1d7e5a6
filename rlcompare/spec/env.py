"""An env, with its arguments and its wrappers."""

import re

from msgspec import Struct

from rlcompare.controllers.result import FreeForm
from rlcompare.spec.encoding import digest

MOST_COPIES = 25  # At most this many copies of an env are open at once, if they are known to be independent.
FAMILY_MODULES = ("ale_py", "shimmy", "dm_control", "minigrid", "gymnasium_robotics")
LIBRARY_WRAPPERS = ("gymnasium.", "stable_baselines3.", "sb3_contrib.", "minigrid.", "rl_zoo3.")
# The first two keep some of Box2D's state over a reset, and the last wraps an env of any origin.
UNTRUSTED_IDS = ("BipedalWalker", "CarRacing", "GymV")


def without_version(name: str) -> str:
    """Remove the version from the name of an env, so that Hopper-v5 becomes Hopper."""
    return re.sub(r"-v\d+$", "", name)


class Env(Struct, frozen=True, omit_defaults=True):
    id: str
    kwargs: FreeForm
    wrappers: list[str | FreeForm]
    version: int | float | str | None = None

    @property
    def task(self) -> str:
        """The name that identifies it across studies. With other arguments or wrappers, it counts as another env."""
        return f"{self.id} {digest([self.kwargs, self.wrappers])}" if self.kwargs or self.wrappers else self.id

    @property
    def description(self) -> str:
        """Describe the env by its id and its arguments."""
        arguments = ", ".join(f"{key}={value}" for key, value in self.kwargs.items())
        return f"{self.id} with {arguments}" if arguments else self.id

    @property
    def wrapper_paths(self) -> list[str]:
        return [each if isinstance(each, str) else each["_target_"] for each in self.wrappers]

    @property
    def has_independent_copies(self) -> bool:
        """Whether its copies are known to share no state, and its episodes to depend on their seeds alone.

        An id that names no module can only have been registered by Gymnasium or by one of the env families.
        """
        module, _, name = self.id.rpartition(":")
        is_from_a_library = module in ("", *FAMILY_MODULES) and not name.startswith(UNTRUSTED_IDS)
        return is_from_a_library and all(path.startswith(LIBRARY_WRAPPERS) for path in self.wrapper_paths)

    @property
    def default_copies(self) -> int:
        return MOST_COPIES if self.has_independent_copies else 1
