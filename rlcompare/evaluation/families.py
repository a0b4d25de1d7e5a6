"""Families of envs that live in other packages: how to register them, and what SB3's agents need on them."""

import importlib
import importlib.util
import re
import sys
from dataclasses import dataclass
from typing import Any

from rlcompare.controllers.result import FreeForm
from rlcompare.errors import missing_extra

ATARI_WRAPPER = "stable_baselines3.common.atari_wrappers.AtariWrapper"
FLATTEN_WRAPPER = "gymnasium.wrappers.FlattenObservation"
DTYPE_WRAPPER = "gymnasium.wrappers.DtypeObservation"
ATARI_FRAMES = 4  # This is both the frame skip and the size of the frame stack (Mnih et al., 2015).


@dataclass(frozen=True)
class Family:
    ids: str
    modules: tuple[str, ...]
    extra: str


ATARI = Family(r"ALE/.*|\w+(NoFrameskip|Deterministic)-v[04]", ("ale_py", "cv2"), "atari")
CONTROL = Family(r"dm_control/.*", ("dm_control", "shimmy"), "dm-control")
MINIGRID = Family(r"(MiniGrid|BabyAI)-.*", ("minigrid",), "minigrid")
ROBOTICS = Family(
    r"(Fetch|Hand(Reach|Manipulate)|PointMaze|AntMaze|AdroitHand|FrankaKitchen).*", ("gymnasium_robotics",), "robotics"
)
FAMILIES = (ATARI, CONTROL, MINIGRID, ROBOTICS)


def family_of(env_id: str) -> Family | None:
    """Find an env's family by the package that registered it or, before that is imported, by the form of its id."""
    name = env_id.rpartition(":")[2]
    registered = sys.modules["gymnasium"].registry.get(name) if "gymnasium" in sys.modules else None
    package = re.split(r"[.:]", str(registered.entry_point))[0] if registered else ""
    return next((family for family in FAMILIES if re.fullmatch(family.ids, name) or package == family.modules[0]), None)


def _is_an_atari_game(name: str) -> bool:
    """Tell whether ale-py registers a name such as Pong-v4, which looks like any other env's."""
    import gymnasium

    is_taken = any(spec.name == name.partition("-v")[0] for spec in gymnasium.registry.values())
    if is_taken or not re.fullmatch(r"\w+(-ram)?(-v[04])?", name) or importlib.util.find_spec("ale_py") is None:
        return False
    importlib.import_module("ale_py")
    return any(spec.name == name.partition("-v")[0] for spec in gymnasium.registry.values())


def register(env_id: str) -> None:
    """Register an env by importing the packages of its family, if it has one.

    An id that names some other module is left alone, since it may only resemble an id of the family.
    """
    import gymnasium

    if env_id in gymnasium.registry:
        return
    module, _, name = env_id.rpartition(":")
    family = family_of(env_id)
    if family is None and module in ("", *ATARI.modules) and _is_an_atari_game(name):
        family = ATARI
    if family is None or module not in ("", *family.modules):
        return
    for module in family.modules:
        try:
            importlib.import_module(module)
        except ModuleNotFoundError as error:
            if error.name != module:
                raise
            raise missing_extra("It", family.extra) from None


def about_missing_families(env_id: str) -> str:
    """Return advice to install ale-py if it is missing and an unknown id may be an Atari game, or else ""."""
    if re.fullmatch(r"\w+(-ram)?-v[04]", env_id) and importlib.util.find_spec("ale_py") is None:
        return f" {missing_extra('If it is an Atari game, it', ATARI.extra)}"
    return ""


def frames_left_to_skip(made: Any) -> int:
    """Return the frame skip for AtariWrapper. It is 1 if the env skips frames itself, as the ids ending in v5 do."""
    return ATARI_FRAMES if made.unwrapped.spec.kwargs.get("frameskip") == 1 else 1


def _is_nested(space: Any) -> bool:
    """Tell whether a space is a Tuple, or has a Tuple or a Dict inside a Dict. SB3 takes none of those."""
    from gymnasium.spaces import Dict, Tuple

    if isinstance(space, Dict):
        return any(isinstance(part, Dict | Tuple) for part in space.values())
    return isinstance(space, Tuple)


def preprocessing(env_id: str, made: Any) -> FreeForm:
    """Return the wrappers and the frame stack that an SB3 agent usually needs on this env.

    An env of a known family gets none if the wrappers of `made` have already changed its observation space.
    """
    family = family_of(env_id)
    if _is_nested(made.observation_space) and family is None:
        # Flattening turns a discrete value into whole numbers, and SB3 would round those again after normalising.
        return {"wrappers": [FLATTEN_WRAPPER, {"_target_": DTYPE_WRAPPER, "dtype": "numpy.float32"}]}
    if family is None or made.observation_space != made.unwrapped.observation_space:
        return {}
    if family is ATARI and len(made.observation_space.shape) == 3:
        wrapper = {"_target_": ATARI_WRAPPER, "frame_skip": frames_left_to_skip(made)}
        return {"wrappers": [wrapper], "frame_stack": ATARI_FRAMES}
    if family is MINIGRID:
        return {"wrappers": ["minigrid.wrappers.FlatObsWrapper"]}
    if family is CONTROL:  # Some of its observations are scalars, which SB3's networks do not take.
        return {"wrappers": [FLATTEN_WRAPPER]}
    return {}
