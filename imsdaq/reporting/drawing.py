"""The look that all figures share, and their rendering.

Margins are fixed, because automatic ones double the time.

matplotlib is loaded only once something is drawn, since the terminal shows the same blocks without their plots.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from imsdaq.reporting.content import Plot
from imsdaq_calibration.mobility import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FigureFormat = Literal["svg", "png"]
T = TypeVar("T")

WIDTH_IN = 6.9  # two columns of a journal
INK, GREY, PALE = "#1c2127", "#68707a", "#d5d9de"
# Okabe and Ito's colours, which people of every colour vision tell apart. Markers tell series apart without them.
BLUE, SKY, RED, GREEN, ORANGE = "#0072b2", "#56b4e9", "#d55e00", "#009e73", "#e69f00"
_COLOURS = (BLUE, RED, GREEN, INK, "#cc79a7", ORANGE)
_MARKERS = "os^DvP"
MOST_SERIES = 2 * len(_MARKERS)
_PNG_DPI = 300
_LONGEST_LABEL = 18
_MOST_POINTS = 1000
_NOT_IN_XML = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
_PATH = re.compile(rb'<path d="[^"]*"')
_SURPLUS_DIGITS = re.compile(rb"(?<=\.\d\d)\d+|\n")  # a hundredth of a point is finer than any printer
_STYLE: Any = {
    "font.family": ["sans-serif", "DejaVu Sans"],
    "font.sans-serif": ["Arial", "Liberation Sans", "Helvetica", "DejaVu Sans"],
    "font.size": 8,
    "text.parse_math": False,  # a name may hold $ and \
    "text.hinting": "none",
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 8.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 0.9,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    "legend.frameon": False,
    "legend.handletextpad": 0.4,
    **{f"{axis}tick.{key}": value for axis in "xy" for key, value in (("color", GREY), ("labelcolor", INK))},
    "svg.fonttype": "none",  # text stays text, for editing
    "svg.hashsalt": "imsdaq",  # the same input gives the same file
}


def render(plot: Plot, simulated: bool, formats: Sequence[FigureFormat]) -> dict[FigureFormat, bytes]:
    from matplotlib.figure import Figure

    with _own_style():
        figure = Figure(figsize=(WIDTH_IN, plot.height_in))
        plot.draw(figure)
        if simulated:
            _mark_simulated(figure)
        return {each: _saved(figure, each) for each in formats}


@contextmanager
def _own_style() -> Iterator[None]:
    """Whatever the user's matplotlibrc or host program has set, and leaving that as it was."""
    import matplotlib

    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # a browser has more fonts
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield


def _mark_simulated(figure: Figure) -> None:
    """Across the data too, where cropping cannot remove it."""
    figure.text(0.995, 0.99, "SIMULATED, not a measurement", ha="right", va="top", color="#a84700", weight="bold")
    figure.text(0.5, 0.52, "SIMULATED", ha="center", va="center", size=44, weight="bold", rotation=10, alpha=0.07)


def _saved(figure: Figure, file_format: FigureFormat) -> bytes:
    buffer = BytesIO()
    metadata = {"Date": None, "Creator": None, "Type": None, "Format": None} if file_format == "svg" else None
    figure.savefig(buffer, format=file_format, dpi=_PNG_DPI, metadata=metadata)
    if file_format == "png":
        return buffer.getvalue()
    return _PATH.sub(lambda path: _SURPLUS_DIGITS.sub(b"", path[0]), buffer.getvalue())


def panels(
    figure: Figure,
    heights: Sequence[float] = (1,),
    columns: int = 1,
    *,
    left_in: float = 0.8,
    right_in: float = 0.15,
    gap: float = 0.28,
) -> list[Axes]:
    """In reading order. Panels above each other share their x axis; `gap` is in widths of a panel."""
    from matplotlib.ticker import MaxNLocator

    height_in = figure.get_figheight()
    grid = {
        "left": left_in / WIDTH_IN,
        "right": 1 - right_in / WIDTH_IN,
        "bottom": 0.46 / height_in,
        "top": 1 - 0.26 / height_in,
        "height_ratios": heights,
        "hspace": 0.16,
        "wspace": gap,
    }
    found: list[Axes] = list(figure.subplots(len(heights), columns, sharex="col", squeeze=False, gridspec_kw=grid).flat)
    for axes in found:
        axes.xaxis.set_major_locator(MaxNLocator(8 if columns == 1 else 6, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    return found


def logarithmic(axes: Axes, which: Literal["x", "y"]) -> None:
    """With plain numbers for labels."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.6, zorder=1)


def names_along_x(axes: Axes, names: Sequence[str]) -> None:
    """At 0, 1, 2 and so on; slanted where they would touch."""
    texts = [label(name, 9) for name in names]
    crowded = len(texts) * max(map(len, texts)) > 70
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor", "size": 7} if crowded else {}
    axes.set_xticks(range(len(texts)), texts, **slant)
    axes.set_xlim(-0.6, len(texts) - 0.4)


def marks(index: int, size: float = 4) -> dict[str, Any]:
    """Filled markers for the first series, open ones for the rest."""
    colour, marker = _COLOURS[index % len(_COLOURS)], _MARKERS[index % len(_MARKERS)]
    face = colour if index % MOST_SERIES < len(_MARKERS) else "white"
    return {"color": colour, "marker": marker, "markerfacecolor": face, "markersize": size, "linestyle": "none"}


def legend_beside(axes: Axes, reverse: bool = False) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0), borderaxespad=0.2, labelspacing=0.3, reverse=reverse)


def label(name: str, longest: int = _LONGEST_LABEL) -> str:
    """A user's name, short enough for a figure. matplotlib drops a label that starts with an underscore."""
    text = _NOT_IN_XML.sub(" ", name)
    return (" " if text.startswith("_") else "") + (text if len(text) <= longest else f"{text[: longest - 1]}…")


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most this many, evenly from the first to the last."""
    return [items[round(index)] for index in np.linspace(0, len(items) - 1, min(most, len(items)))]


def extremes(values: Array, most: int = _MOST_POINTS) -> NDArray[np.intp]:
    """The indices of the lowest and highest of each stretch: fewer points, with every spike and all the noise."""
    if len(values) <= most:
        return np.arange(len(values))
    size = -(-2 * len(values) // most)
    stretches = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts = size * np.arange(len(stretches))
    ends = [0, len(values) - 1]
    return np.unique(np.concatenate([starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1), ends]))
