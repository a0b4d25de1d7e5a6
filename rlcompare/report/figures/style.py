"""What all figures share: colours, fonts for users' text, and saving."""

import functools
import io
import logging
import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.lines import Line2D

from rlcompare.spec.style import Style

USUAL_INCHES = 7.0
BASE_FONT = "DejaVu Sans"
# Paul Tol's high-contrast scheme comes first, since its three colours also differ in grey. Then come colours from his
# other schemes and from Okabe and Ito's, all chosen for colour-blind readers. Lines differ in their dashes too.
COLOURS = (
    *("#004488", "#DDAA33", "#BB5566", "#56B4E9", "#117733", "#000000"),
    *("#D55E00", "#44AA99", "#882255", "#999933", "#CC79A7", "#888888"),
)
DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)), (0, (2.2, 1)))
INK, FAINT = "#222222", "#888888"
SETTINGS: dict[str, Any] = {
    "font.size": 9,
    "figure.labelsize": 9,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 8),
    "axes.titlesize": 9,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
}
_style: ContextVar[Style] = ContextVar("style")  # `styled` sets it, as it does matplotlib's own settings.
# A Hydra app logs at INFO, where embedding a font in a PDF takes hundreds of lines.
logging.getLogger("fontTools").setLevel(logging.WARNING)


@dataclass(frozen=True)
class Drawing:
    name: str
    title: str
    caption: str
    figure: Figure

    def saved(self, kind: str) -> bytes:
        content = io.BytesIO()
        self.figure.savefig(content, format=kind, dpi=170, metadata={"CreationDate": None} if kind == "pdf" else None)
        self.figure.set_layout_engine("none")  # The next format keeps this layout, and saves its cost.
        return content.getvalue()


@functools.cache
def _glyphs(path: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError):
        return frozenset(FT2Font(path).get_charmap())
    return frozenset()


@functools.cache
def _font_with(character: str) -> str | None:
    if ord(character) in _glyphs(font_manager.findfont(BASE_FONT)):
        return BASE_FONT
    fonts = [
        font for font in font_manager.fontManager.ttflist if "Last Resort" not in font.name and "Emoji" not in font.name
    ]
    fonts.sort(key=lambda font: ("Sans" not in font.name, font.weight != 400, font.name))
    return next((font.name for font in fonts if ord(character) in _glyphs(font.fname)), None)


def inches() -> float:
    """Return the width of a figure."""
    return _style.get().width or USUAL_INCHES


def ordered(names: Iterable[str]) -> list[str]:
    return _style.get().ordered(names)


def label(name: str, width: int = 26) -> str:
    """Write a name's label on at most three lines. A character that no font has is shown as its code point."""
    text = _style.get().label(name)
    shown = "".join(each if _font_with(each) else f"[U+{ord(each):04X}]" for each in " ".join(text.split()))
    if len(shown) > 3 * width:
        shown = f"{shown[: width + width // 2]}…{shown[-width:]}"
    lines = [""]
    for piece in re.split(r"(?<=[ _/,=-])(?! )|(?<=[a-z\d])(?<!No)(?=[A-Z])", shown):
        if lines[-1] and len((lines[-1] + piece).rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    lines = [line.rstrip() for line in lines]
    if len(lines) > 3 or max(map(len, lines)) > width:
        lines = [shown[i : i + width] for i in range(0, len(shown), width)]
    return "\n".join(lines)


def pair_label(names: Sequence[str], word: str, order: Sequence[str], width: int = 32) -> str:
    """Name a pair on a line or two. A shortened name gets its place in the ranking, so that it stays unique."""
    short = []
    for name in names:
        text = label(name, 1000)
        cut = f"({order.index(name) + 1}) {text[: width // 2 - 3]}…{text[3 - width // 2 :]}"
        short.append(text if len(text) <= width else cut)
    return f"{short[0]}{' ' if len(''.join(short)) < width - len(word) else chr(10)}{word} {short[1]}"


@contextmanager
def styled(texts: Iterable[str], style: Style) -> Iterator[None]:
    """Draw in a style for a while, with fonts for these texts."""
    texts = [*texts, *style.labels.values()]
    fonts = dict.fromkeys([BASE_FONT, *filter(None, map(_font_with, sorted(set("".join(texts)))))])
    # Venues ask for TrueType in PDFs, but matplotlib cannot embed every fallback font that way.
    chosen = {"font.family": list(fonts), "pdf.fonttype": 42 if len(fonts) == 1 else 3}
    with matplotlib.style.context(["default", SETTINGS | chosen]), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        before = _style.set(style)
        try:
            yield
        finally:
            _style.reset(before)


def palette(agents: Sequence[str]) -> Callable[[str], dict[str, Any]]:
    """Return a function that gives an agent's colour and dashes. They follow from its place in `agents`."""
    return lambda agent: {
        "color": _style.get().colors.get(agent) or COLOURS[agents.index(agent) % len(COLOURS)],
        "linestyle": DASHES[agents.index(agent) % len(DASHES)],
    }


def plot(height: float) -> tuple[Figure, Axes]:
    figure = Figure((inches(), height), layout="constrained")
    return figure, figure.subplots()


def rows(labels: Sequence[str], pitch: float = 0.3) -> tuple[Figure, Axes]:
    """Make a plot with a row for each label, from the top."""
    lines = max(text.count("\n") + 1 for text in labels)
    figure, axes = plot(0.8 + len(labels) * max(pitch, 0.15 * lines + 0.1))
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0, pad=7)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="x")
    return figure, axes


def _legend(figure: Figure, shown: Sequence[str], look: Callable[[str], dict[str, Any]]) -> None:
    """Put a legend above a figure, and make the figure taller for it."""
    names = [label(agent) for agent in ordered(shown)]
    widths = [0.5 + 0.067 * max(map(len, name.split("\n"))) for name in names]
    per_line = len(names) if sum(widths) <= figure.get_figwidth() else int(figure.get_figwidth() / max(widths))
    lines = math.ceil(len(names) / max(1, per_line))
    handles = [Line2D([], [], lw=1.5, **look(agent)) for agent in ordered(shown)]
    spacing = {"ncols": math.ceil(len(names) / lines), "columnspacing": 1.2, "handletextpad": 0.5}
    legend = figure.legend(handles, ["x"] * len(names), loc="outside upper center", **spacing)
    for entry, text in zip(legend.get_texts(), names, strict=True):
        entry.set_text(text)  # A legend would drop a name that starts with an underscore.
    legend.set_gid("agents")
    tallest = max(name.count("\n") + 1 for name in names)
    figure.set_figheight(figure.get_figheight() + 0.1 + lines * (0.05 + 0.15 * tallest))


def add_title(figure: Figure, name: str) -> None:
    """Put a score's name above a figure. A legend there takes it as its title, since the two would overlap."""
    text = label(name, int(figure.get_figwidth() / 0.085))
    if legend := next((each for each in figure.legends if each.get_gid() == "agents"), None):
        legend.set_title(text, prop=font_manager.FontProperties(size=10))
    else:
        figure.suptitle(text, size=10)
    figure.set_figheight(figure.get_figheight() + 0.2)


def lines_plot(agents: Sequence[str], look: Callable[[str], dict[str, Any]]) -> tuple[Figure, Axes]:
    """Make a plot with a grid, under a legend of these agents."""
    figure, axes = plot(min(3.0, 0.65 * inches()))
    _legend(figure, agents, look)
    axes.grid()
    return figure, axes


def panels_in_a_row() -> int:
    return max(1, min(4, int(inches() / 1.35)))


def panels(envs: Sequence[str], shown: Sequence[str], agents: Sequence[str]) -> tuple[Figure, list[Axes]]:
    """Make a panel for each env, under one legend of the agents that are `shown`. `agents` fixes their colours."""
    lines = math.ceil(len(envs) / panels_in_a_row())
    columns = math.ceil(len(envs) / lines)
    width = inches() / columns
    titles = [label(env, int((width - 0.25) / 0.07)) for env in envs]
    height = min(2.8, 0.35 + 0.7 * width, max(1.15, 7 / lines)) + 0.14 * max(title.count("\n") for title in titles)
    figure = Figure((inches(), 0.25 + height * lines), layout="constrained")
    made = [figure.add_subplot(lines, columns, place, title=title) for place, title in enumerate(titles, 1)]
    if len(made) > 1:
        for axes in made:
            axes.tick_params(labelsize=7.5, length=2.5, pad=2)
            axes.title.set_fontsize(8.5)
    _legend(figure, shown, palette(agents))
    return figure, made


def label_axes(figure: Figure, made: Sequence[Axes], x: str, y: str) -> None:
    """Label the axes of a single panel, or of all the panels at once."""
    if len(made) == 1:
        made[0].set(xlabel=x, ylabel=label(y, 30))
    else:
        figure.supxlabel(x)
        figure.supylabel(label(y, 30))
