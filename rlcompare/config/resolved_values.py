"""Resolve the interpolations in a swept app's config.

If the value of one changes, as that of ${oc.env:BONUS} can, the change counts as an edit to the app.
"""

import copy
import re
import time
from collections.abc import Iterator
from typing import Any

from omegaconf import Container, DictConfig, OmegaConf
from omegaconf.basecontainer import BaseContainer

from rlcompare.spec.encoding import digest

OUTPUT_FOLDER = re.compile(
    r"(out|log|save|result|ckpt|checkpoint|run|work|tmp|wandb|tensorboard)\w*\.?(dir|path|folder|file)"
)
TIME_OF_DAY = re.compile(r"\d\d[:_-]\d\d[:_-]\d\d")
DAY_SECONDS = 86_400


def _interpolations(node: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the key and the value of each interpolation. One that only the running app can resolve is left out."""
    keys: list[Any] = list(node) if isinstance(node, DictConfig) else list(range(len(node)))
    for key in keys:
        name = f"{prefix}{key}"
        try:
            value = None if name == "hydra" else node[key]
            if OmegaConf.is_interpolation(node, key):
                yield name, OmegaConf.to_container(value, resolve=True) if isinstance(value, Container) else value
            elif isinstance(value, Container):
                yield from _interpolations(value, f"{name}.")
        except Exception:  # A resolver is the user's own code, so it may raise anything.
            continue


def _holds_a_time(value: Any) -> bool:
    text, now = str(value), time.time()
    has_a_timestamp = any(abs(int(digits) - now) < DAY_SECONDS for digits in re.findall(r"(?<!\d)\d{10}", text))
    has_today = time.strftime("%Y%m%d") in re.sub(r"\D", "", text)
    return has_a_timestamp or has_today or TIME_OF_DAY.search(text) is not None


def texts_in(config: DictConfig) -> list[Any]:
    """Return the config's values and its resolved interpolations, so that they can be searched for names of files."""
    plain: Any = OmegaConf.to_container(config)
    plain.pop("hydra", None)
    return [plain, dict(_interpolations(copy.deepcopy(config)))]


def resolved_values(config: DictConfig) -> dict[str, str]:
    """Hash each interpolated value, apart from times, output folders, and values that differ at each reading."""
    resolvers = BaseContainer._resolvers
    BaseContainer._resolvers = dict(resolvers)
    try:
        for name in ("now", "hydra"):
            OmegaConf.register_new_resolver(name, lambda *_: "", replace=True)
        readings = []
        for _ in range(2):
            fresh = copy.deepcopy(config)
            OmegaConf.clear_cache(fresh)
            readings.append({key: repr(value) for key, value in _interpolations(fresh)})
    finally:
        BaseContainer._resolvers = resolvers
    steady = {key: text for key, text in readings[0].items() if readings[1].get(key) == text}
    return {
        key: digest(text)
        for key, text in steady.items()
        if not OUTPUT_FOLDER.search(key.lower()) and not _holds_a_time(text)
    }
