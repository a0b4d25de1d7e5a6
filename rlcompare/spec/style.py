"""The keys under `style`, which change how results look and never what they are."""

import re
from collections.abc import Collection, Iterable
from typing import Any

from msgspec import Struct

from rlcompare.errors import InputError, one_of
from rlcompare.spec.env import without_version

STYLE_KEYS = ("labels", "order", "colors", "width")
COLUMN_INCHES, PAGE_INCHES = 3.25, 5.5
NAMED_WIDTHS = {"column": COLUMN_INCHES, "1": COLUMN_INCHES, "page": PAGE_INCHES, "2": PAGE_INCHES}
LEAST_INCHES, MOST_INCHES = 2.5, 14


class Style(Struct, frozen=True, omit_defaults=True):
    """How the figures and the paper's tables show agents, envs and scores. An env may be named without its version.

    Attributes:
        width: The width of a figure in inches, or None if each figure chooses its own.
    """

    labels: dict[str, str] = {}
    order: list[str] = []
    colors: dict[str, str] = {}
    width: float | None = None

    def label(self, name: str) -> str:
        return self.labels.get(name) or self.labels.get(without_version(name)) or name

    def ordered(self, names: Iterable[str]) -> list[str]:
        """Put the names that `order` lists first, in its order. The others keep theirs."""
        places = {name: place for place, name in enumerate(self.order)}
        return sorted(names, key=lambda name: places.get(name, places.get(without_version(name), len(places))))

    def updated(self, newer: "Style") -> "Style":
        """Return this style with whatever a newer one sets."""
        labels, colors = self.labels | newer.labels, self.colors | newer.colors
        return Style(labels, newer.order or self.order, colors, newer.width or self.width)


def _texts_by_name(key: str, given: Any, names: Collection[str]) -> dict[str, str]:
    if not isinstance(given, dict) or any(isinstance(each, dict | list | None) for each in given.values()):
        raise InputError(f"style.{key} must give a text for each name, as in style.{key}.NAME=TEXT.")
    return {one_of(f"A name in style.{key}", str(name), names): str(text) for name, text in given.items()}


def _colors(given: Any, agents: Collection[str]) -> dict[str, str]:
    colors = _texts_by_name("colors", given, agents)
    for agent, color in colors.items():
        from matplotlib.colors import is_color_like

        if not is_color_like(color):
            raise InputError(f"style.colors.{agent} must be a colour, such as red or '#0072B2', not {color!r}.")
    return colors


def _width(given: Any) -> float:
    if str(given) in NAMED_WIDTHS:
        return NAMED_WIDTHS[str(given)]
    inches = re.fullmatch(r"(\d+\.?\d*)(?:in)?", str(given))
    if inches is None or not LEAST_INCHES <= float(inches[1]) <= MOST_INCHES:
        raise InputError(
            f"style.width must be column, page, or from {LEAST_INCHES} to {MOST_INCHES} inches. It is {given!r}."
        )
    return float(inches[1])


def refuse_shared_labels(style: Style, agents: Iterable[str]) -> None:
    """Refuse a style under which two agents could not be told apart."""
    firsts: dict[str, str] = {}
    for agent in agents:
        if (first := firsts.setdefault(style.label(agent), agent)) != agent:
            raise InputError(f"style.labels would show both {first} and {agent} as {style.label(agent)}.")


def checked_style(given: Any, agents: Collection[str], others: Collection[str]) -> Style:
    """Check what the user wrote under `style`. `others` are the names of the envs and the scores."""
    if given is None:
        return Style()
    if not isinstance(given, dict):
        raise InputError(f"style must be a mapping with keys among: {', '.join(STYLE_KEYS)}. It is {given!r}.")
    keys = {one_of("A key of style", key, STYLE_KEYS): value for key, value in given.items() if value is not None}
    names = dict.fromkeys(filter(None, [*agents, *others, *map(without_version, others)]))
    if not isinstance(order := keys.get("order", []), list):
        raise InputError(f"style.order must be a list of names, as in 'style.order=[ppo,sac]'. It is {order!r}.")
    style = Style(
        labels=_texts_by_name("labels", keys.get("labels", {}), names),
        order=[one_of("A name in style.order", str(name), names) for name in order],
        colors=_colors(keys.get("colors", {}), agents),
        width=_width(keys["width"]) if "width" in keys else None,
    )
    refuse_shared_labels(style, agents)
    return style
