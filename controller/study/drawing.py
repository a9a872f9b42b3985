"""What every plot of a study shares: a curve with its intervals, the note on its source, and saving."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Annotation

from controller.files.atomic import replacing
from controller.study.summary import Summary

RATE_LABEL = "Sum-rate (bit/s/Hz)"
# Okabe and Ito's colours, which most colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^vDP*X"
MODEL_NOTE = "Computed from the model: no backend, nothing measured."


def means_note(trials: int) -> str:
    return (
        f"{MODEL_NOTE} Means of {trials} draw{'s' * (trials != 1)} with 95% intervals.\n"
        "A figure beside a point counts its draws without a feasible design, which enter the mean as 0."
    )


def draw_curve(axes: Axes, x: Sequence[Any], summaries: Sequence[Summary], colour: str, **style: Any) -> None:
    bars = [0.0 if math.isnan(point.half_width) else point.half_width for point in summaries]
    means = [point.mean for point in summaries]
    axes.errorbar(
        x, means, bars, color=colour, capsize=2, markersize=4, linewidth=1.3, elinewidth=0.7, **style
    )
    for place, point in zip(x, summaries, strict=True):
        if missing := point.infeasible + point.failed:
            # Curves often meet at 0, so each count stands above those already there.
            others = (text.xy for text in axes.texts if isinstance(text, Annotation))
            below = sum(at == place and abs(height - point.mean) < 1 for at, height in others)
            offset = 5, 3 + 8 * below
            axes.annotate(
                str(missing), (place, point.mean), offset, textcoords="offset points", color=colour, size=8
            )
    axes.grid(alpha=0.25)


def save(figure: Figure, stem: Path, note: str) -> Path:
    """Write the figure as PDF and PNG with the note under it, and return the PNG's path."""
    figure.text(0.5, -0.01, note, size=8, color="0.35", ha="center", va="top")
    # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        for ending in ("pdf", "png"):
            with replacing(stem.with_suffix(f".{ending}")) as file:
                figure.savefig(file, format=ending, dpi=130, bbox_inches="tight")
    return stem.with_suffix(".png")
