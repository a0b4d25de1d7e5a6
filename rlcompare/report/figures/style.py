"""What all figures share: colours, fonts for users' text, and saving."""

import functools
import io
import logging
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.lines import Line2D

WIDTH = 7.0
BASE_FONT = "DejaVu Sans"
# Okabe and Ito's palette, then some of Tol's. Past the first six, lines also differ in their dashes.
COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"),
    *("#332288", "#999933", "#882255", "#44AA99", "#000000", "#888888"),
)
DASHES = ("-", "--", ":", "-.")
INK, FAINT = "#222222", "#888888"
SETTINGS: dict[str, Any] = {
    "font.size": 9,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 8),
    "axes.titlesize": 9,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
}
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


def label(text: str, width: int = 26) -> str:
    """At most three lines. A character that no installed font has is shown as its code point, not as a box."""
    shown = "".join(each if _font_with(each) else f"[U+{ord(each):04X}]" for each in " ".join(text.split()))
    if len(shown) > 3 * width:
        shown = f"{shown[: width + width // 2]}…{shown[-width:]}"
    lines = textwrap.wrap(shown, width)
    return "\n".join(lines if len(lines) <= 3 else [shown[i : i + width] for i in range(0, len(shown), width)])


def pair_label(names: Sequence[str], word: str, order: Sequence[str], width: int = 32) -> str:
    """A line or two. A name that has to be shortened gets its place in the ranking, so that it stays unique."""
    short = []
    for name in names:
        text = label(name, 1000)
        cut = f"({order.index(name) + 1}) {text[: width // 2 - 3]}…{text[3 - width // 2 :]}"
        short.append(text if len(text) <= width else cut)
    return f"{short[0]}{' ' if len(''.join(short)) < width - len(word) else chr(10)}{word} {short[1]}"


@contextmanager
def styled(texts: Iterable[str]) -> Iterator[None]:
    fonts = dict.fromkeys([BASE_FONT, *filter(None, map(_font_with, sorted(set("".join(texts)))))])
    # Venues ask for TrueType in PDFs, but matplotlib cannot embed every fallback font that way.
    chosen = {"font.family": list(fonts), "pdf.fonttype": 42 if len(fonts) == 1 else 3}
    with matplotlib.style.context(["default", SETTINGS | chosen]), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def palette(agents: Sequence[str]) -> Callable[[str], dict[str, Any]]:
    """An agent's colour and dashes."""
    return lambda agent: {
        "color": COLOURS[agents.index(agent) % len(COLOURS)],
        "linestyle": DASHES[agents.index(agent) // 6 % len(DASHES)],
    }


def plot(height: float) -> tuple[Figure, Axes]:
    figure = Figure((WIDTH, height), layout="constrained")
    return figure, figure.subplots()


def rows(labels: Sequence[str], pitch: float = 0.3) -> tuple[Figure, Axes]:
    """One row for each label, from the top."""
    lines = max(text.count("\n") + 1 for text in labels)
    figure, axes = plot(0.8 + len(labels) * max(pitch, 0.15 * lines + 0.1))
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0, pad=7)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="x")
    return figure, axes


def lines_plot(agents: Sequence[str], look: Callable[[str], dict[str, Any]]) -> tuple[Figure, Axes]:
    """With a legend at its side."""
    labels = [label(agent) for agent in agents]
    figure, axes = plot(max(3.2, 0.4 + sum(0.15 * text.count("\n") + 0.2 for text in labels)))
    legend = figure.legend([Line2D([], [], **look(a)) for a in agents], ["x"] * len(agents), loc="outside right upper")
    for entry, text in zip(legend.get_texts(), labels, strict=True):
        entry.set_text(text)  # A legend would drop a name that starts with an underscore.
    axes.grid()
    return figure, axes
