"""Turn Hydra's errors into `InputError`s that say how to fix the input."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from hydra.errors import HydraException, OverrideParseException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from rlcompare.config.unknown_keys import PLAIN_KEYS, SEARCH_KEYS, advice
from rlcompare.errors import InputError


def _no_such_key(complaint: str, cause: BaseException | None) -> str:
    quoted = re.search(r"'([^']+)'", complaint)
    key, parent = quoted[1] if quoted else "", getattr(cause, "parent_node", None)
    # For a key within an agent or a controller, suggest first the keys that this agent or controller has.
    if (
        isinstance(parent, DictConfig)
        and key.startswith(("agents.", "controller."))
        and (place := parent._get_full_key("")) != "agents"
    ):
        way_on = advice(key, [f"{place}.{name}" for name in map(str, parent) if not name.startswith("_")])
        way_on = way_on or advice(key, PLAIN_KEYS)
    elif key.startswith("search."):
        way_on = advice(key, [f"search.{name}" for name in SEARCH_KEYS]) or f" search has: {', '.join(SEARCH_KEYS)}."
    elif key == "search":
        way_on = " To tune the agents, write search.budget=40. To use the file search/NAME.yaml, write +search=NAME."
    else:
        way_on = advice(key)
    return f"{complaint} There is no such key.{way_on or ' Check its spelling, or put + before it to add it.'}"


@contextmanager
def hydra_errors() -> Iterator[None]:
    """Turn Hydra's complaints about a command line or a config file into an InputError."""
    try:
        yield
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        text = str(error).split("Config search path")[0]
        if isinstance(error.__cause__, OmegaConfBaseException) and "Could not override" not in text:
            text += f"\n{str(error.__cause__).splitlines()[0]}"
        if "Could not override" in text:
            text = _no_such_key(text.splitlines()[0], error.__cause__)
        if isinstance(error, OverrideParseException):
            text = f"Cannot read {error.override}: {text.splitlines()[0]}. Check its brackets and quotes."
        lines = [line for line in text.strip().splitlines() if line.strip() and "hydra.cc" not in line]
        raise InputError("\n".join(lines[:8])) from None
