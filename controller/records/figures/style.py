"""The look that all figures share. They are drawn without pyplot, so they need no display."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from controller.config.parts import RADAR
from controller.shapes import RealArray

INK = "#1c2733"
MUTED = "#64707d"
ALARM = "#c0182f"
WIDTH_IN = 9.6

# Okabe and Ito's colours, which colour-blind readers tell apart. Markers do the same in print.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
_MARKERS = "os^vP"

_SETTINGS: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8ebef",
    "text.color": INK,
    "axes.labelcolor": INK,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
    "legend.columnspacing": 1.4,
    "legend.handletextpad": 0.5,
    "lines.linewidth": 1.3,
    "text.parse_math": False,  # a $ in a user's setting is only a $
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "agg.path.chunksize": 300,  # or the memory for drawing grows with the points
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw and render figures in this block, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def backend_note(backend: str) -> str:
    notes = {"sim": " (a simulated room)", "emulated": " (real drivers on emulated devices)"}
    return backend + notes.get(backend, "")


def new_figure(backend: str, height_in: float, note: str = "", width_in: float = WIDTH_IN) -> Figure:
    """Return an empty figure that names its backend."""
    figure = Figure(figsize=(width_in, height_in), layout="constrained")
    footer = f"{note}  ·  " * bool(note) + f"Backend: {backend_note(backend)}"
    figure.supxlabel(footer, x=0.995, ha="right", size=8, color=MUTED)
    return figure


def panels(figure: Figure, count: int, across: int, **sharing: Any) -> list[Axes]:
    """Return `count` axes, in rows of `across`."""
    grid = list(figure.subplots(math.ceil(count / across), across, squeeze=False, **sharing).flat)
    for spare in grid[count:]:
        spare.remove()
    return grid[:count]


def link_style(link: str) -> dict[str, Any]:
    if link == RADAR:
        return {"color": INK, "marker": "D"}
    number = int("".join(filter(str.isdecimal, link)) or 1) - 1
    return {"color": _COLOURS[number % len(_COLOURS)], "marker": _MARKERS[number % len(_MARKERS)]}


def marker_size(count: int) -> float:
    return float(np.interp(math.log10(max(count, 1)), [1, 3], [5.5, 1.8]))


def draw_intervals(axes: Axes, x: RealArray, low: RealArray, high: RealArray, colour: str) -> None:
    """Draw vertical intervals as one broken line, which takes far less memory than errorbar.

    An interval that reaches zero power has no lower end, and runs to the bottom of the axes as they stand.
    """
    low = np.where(np.isnan(low) & np.isfinite(high), np.fmin(axes.get_ylim()[0], high), low)
    ends = np.column_stack([low, high, np.full(len(x), np.nan)])
    faint = len(x) > 100
    axes.plot(
        np.repeat(x, 3), ends.ravel(), color=colour, lw=0.5 if faint else 1, alpha=0.2 if faint else 0.6
    )


def whole_ticks(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def zoom_out(axes: Axes) -> None:
    """Show at least one unit of y, so that a hundredth of a bit or a dB does not look like a large error."""
    low, high = axes.get_ylim()
    more = max(1 - (high - low), 0) / 2
    axes.set_ylim(low - more, high + more)


def add_legend(figure: Figure) -> None:
    """Put one legend above the figure, with each label once."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        labels = sorted(entries, key=lambda label: label == "doubtful")
        labels = labels if len(labels) <= 16 else [*labels[:8], *labels[-8:]]
        fitting = max(1, int(13 * figure.get_figwidth() / (max(map(len, labels)) + 7)))
        columns = math.ceil(len(labels) / math.ceil(len(labels) / fitting))
        legend = figure.legend(
            [entries[x] for x in labels], labels, loc="outside upper center", ncols=columns
        )
        for handle, label in zip(legend.legend_handles, labels, strict=True):
            if handle is not None:
                handle.update({"markersize": 11 if label == "target" else 5.5, "alpha": 1})


def rendered(figure: Figure, ending: str) -> bytes:
    """Return the figure as a png or pdf file's bytes."""
    file = io.BytesIO()
    figure.savefig(file, format=ending, dpi=180, metadata={"CreationDate": None} if ending == "pdf" else None)
    return file.getvalue()
