"""What a larger surface gains, against the sensing bound. The paper gives this for one bound of each kind."""

import math
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from controller.files.tables import write_table
from controller.model.units import to_db
from controller.study.drawing import COLOURS, MARKERS, MODEL_NOTE, save
from controller.study.figures.comparison import Gain, Results, paired_gain, published_gain
from controller.study.figures.plan import (
    GAIN_BOUNDS,
    GAIN_SCHEMES,
    GAIN_SIZES,
    PANELS,
    SCHEME_TITLES,
    CurvePoint,
    gain_panel,
)
from controller.study.summary import BACKEND, Summary, number_text, rates, summarise

_PUBLISHED_PANELS = {"snr": "5a", "crb": "5b"}
_AXES = {
    "snr": ("(a) Detection", "Least radar SNR Γ (dB), tighter to the right"),
    "crb": ("(b) Estimation", "Greatest CRB ε (rad²), tighter to the right"),
}


@dataclass(frozen=True)
class BoundGain:
    """One scheme on the small and the large surface, under one bound.

    Attributes:
        bound: A linear SNR, or a CRB in rad²; 0 for no constraint.
        published: The paper's gain, where it has this bound.
    """

    sensing: str
    bound: float
    scheme: str
    small: Summary
    large: Summary
    gain: Gain
    published: Gain | None

    @property
    def bound_text(self) -> str:
        if not self.bound:
            return "none"
        return f"{to_db(self.bound):g}" if self.sensing == "snr" else f"{self.bound:g}"

    @property
    def missing(self) -> int:
        """The designs, on either surface, that were not found and count as 0."""
        return sum(size.infeasible + size.failed for size in (self.small, self.large))


def bound_gains(results: Results) -> list[BoundGain]:
    """Return a row for each bound and scheme of `gain_plan`, from the loosest bound to the tightest."""
    rows = []
    for sensing, bounds in GAIN_BOUNDS.items():
        panel = _PUBLISHED_PANELS[sensing]
        for bound in bounds:
            published = published_gain(panel, False) if math.isclose(bound, PANELS[panel].bound) else None
            for scheme in GAIN_SCHEMES:
                small, large = (
                    results[CurvePoint(gain_panel(sensing, size), scheme, False, bound)]
                    for size in GAIN_SIZES
                )
                gain = paired_gain(rates(small), rates(large))
                rows.append(
                    BoundGain(sensing, bound, scheme, summarise(small), summarise(large), gain, published)
                )
    return rows


def write_gains(path: Path, rows: list[BoundGain]) -> None:
    header = ["sensing", "bound", "scheme", "trials", "without_design"]
    header += [f"sum_rate_n{size}" for size in GAIN_SIZES]
    header += ["gain_percent", "half_width_95", "published_gain_percent", "backend"]
    table = []
    for row in rows:
        published = math.nan if row.published is None else row.published.share
        percents = (100 * share for share in (row.gain.share, row.gain.half_width, published))
        figures = map(number_text, (row.small.mean, row.large.mean, *percents))
        table.append([row.sensing, row.bound, row.scheme, row.small.trials, row.missing, *figures, BACKEND])
    write_table(path, header, table)


def draw_gains(folder: Path, rows: list[BoundGain]) -> Path:
    figure = Figure(figsize=(9, 3.9), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for (sensing, (title, label)), axes in zip(_AXES.items(), panels, strict=True):
        for scheme, colour, marker in zip(GAIN_SCHEMES, COLOURS, MARKERS, strict=False):
            curve = [row for row in rows if (row.sensing, row.scheme) == (sensing, scheme)]
            axes.errorbar(
                [row.bound_text for row in curve],
                [100 * row.gain.share for row in curve],
                [0.0 if math.isnan(row.gain.half_width) else 100 * row.gain.half_width for row in curve],
                color=colour,
                marker=marker,
                markersize=4,
                capsize=2,
                linewidth=1.3,
                elinewidth=0.7,
                label=SCHEME_TITLES[scheme],
            )
            for place, row in enumerate(curve):
                if row.missing and not math.isnan(row.gain.share):
                    axes.text(place, 100 * row.gain.share, f"  {row.missing}", color=colour, size=8)
                if row.published is not None and scheme == "paper":
                    share = 100 * row.published.share
                    axes.plot(place, share, marker, color=colour, ms=8, mfc="none", label="Published")
        axes.set(xlabel=label)
        axes.set_title(f"{title}, 32 dBm", size=10)
        axes.grid(alpha=0.25)
    panels[0].set_ylabel("Gain in sum-rate, N = {} to {} (%)".format(*GAIN_SIZES))
    panels[0].set_ylim(bottom=min(0.0, panels[0].get_ylim()[0]))
    panels[0].legend(fontsize=8, loc="upper left")
    note = (
        f"{MODEL_NOTE} The same {rows[0].small.trials} draws on both surfaces, with 95% intervals.\n"
        "A figure beside a point counts its designs that were not found, which enter the means as 0."
    )
    return save(figure, folder / "gain", note)
