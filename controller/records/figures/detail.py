"""One point in detail: the surface's pattern, the beams, the constellations and the solver's progress."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from controller.records.columns import link_order
from controller.records.figures import style
from controller.records.links.beams import Beams, station_beams, surface_beams, surface_layout
from controller.records.links.budget import CAUSES
from controller.records.point import Point

_FLOOR_DB = -40
_MOST_CONSTELLATIONS = 16
_MOST_NAMED_STATES = 8
_MOST_STREAMS = 6


def surface_pattern(point: Point, settings: Mapping[str, Any], backend: str) -> Figure | None:
    """Draw each element's state, or its phase on a continuous surface, as seen from the front."""
    if "phi" not in point.arrays:
        return None
    phases, states = point.arrays["phi"], point.arrays.get("states")
    grid = surface_layout(settings, len(phases))
    shape = (grid.rows, grid.columns)
    tallness = grid.rows * grid.pitch_down / (grid.columns * grid.pitch_across)
    wide = tallness < 0.4
    height_in = 1.55 + 8.5 * max(tallness, 0.04) if wide else 1.2 + 4.2 * min(tallness, 1)
    figure = style.new_figure(backend, height_in, f"Point {point.index}", style.WIDTH_IN if wide else 6.4)
    axes = figure.subplots()
    axes.set_box_aspect(min(max(tallness, 0.04), 25))
    axes.set(title="The surface, seen from the front", xlabel="Column", ylabel="Row" if grid.rows > 1 else "")
    axes.grid(False)
    axes.spines[:].set_visible(False)
    cells: dict[str, Any] = {"edgecolors": "white", "linewidth": 0.6 if max(shape) <= 64 else 0}
    edges = (np.arange(grid.columns + 1) - 0.5, np.arange(grid.rows + 1) - 0.5)
    bar: dict[str, Any] = {"location": "bottom", "shrink": 0.5, "aspect": 30} if wide else {"shrink": 0.7}
    degrees = np.degrees(np.angle(phases))

    if states is not None and len(used := np.unique(states)) <= _MOST_NAMED_STATES:
        colours = ListedColormap(colormaps["Blues"](np.linspace(0.15, 0.9, len(used))))
        shown = np.searchsorted(used, states).reshape(shape)
        mesh = axes.pcolormesh(*edges, shown, cmap=colours, vmin=-0.5, vmax=len(used) - 0.5, **cells)
        labels = [f"{state}: {round(degrees[states == state][0])}°".replace("-", "−") for state in used]
        figure.colorbar(mesh, label="State, and its phase", **bar).set_ticks(range(len(used)), labels=labels)
    else:
        mesh = axes.pcolormesh(*edges, degrees.reshape(shape), cmap="twilight", vmin=-180, vmax=180, **cells)
        figure.colorbar(mesh, label="Phase of φ (degrees)", ticks=range(-180, 181, 90), **bar)
    axes.invert_yaxis()
    style.whole_ticks(axes)
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    if grid.rows == 1:
        axes.set_yticks([])
    return figure


def beam_pattern(point: Point, settings: Mapping[str, Any], backend: str) -> Figure | None:
    """Plot the power that the surface and the BS send in each direction."""
    found = {"surface": surface_beams(point, settings), "BS": station_beams(point, settings)}
    patterns = {name: beams for name, beams in found.items() if beams is not None and beams.power.any()}
    if not patterns:
        return None
    note = f"Point {point.index}. Computed from the model, not measured"
    figure = style.new_figure(backend, 0.7 + 2.7 * len(patterns), note)
    for axes, (name, beams) in zip(style.panels(figure, len(patterns), 1), patterns.items(), strict=True):
        _draw_beams(axes, beams, users=len(point.arrays.get("channel_C", ())))
        axes.set_title(f"From the {name}")
    style.add_legend(figure)
    return figure


def _draw_beams(axes: Axes, beams: Beams, users: int) -> None:
    total = beams.power.sum(axis=1)
    levels = 10 * np.log10(np.maximum(np.column_stack([total, beams.power]) / total.max(), 1e-9))
    axes.fill_between(beams.directions, _FLOOR_DB, levels[:, 0], color="#dfe5ec", lw=0)
    axes.plot(beams.directions, levels[:, 0], color=style.INK, lw=1.1, label="all streams", zorder=3)
    for number in range(1, users + 1 if users <= _MOST_STREAMS else 0):
        colour = style.link_style(f"user{number}")["color"]
        axes.plot(beams.directions, levels[:, number], color=colour, lw=0.9, label=f"user{number}'s stream")
    for name, direction in beams.marks.items():
        look = style.link_style(name) if name.startswith("user") else {"color": style.INK}
        look["marker"] = {"target": "*", "surface": "s"}.get(name, "v")
        label = None if name.startswith("user") else name
        axes.axvline(direction, color=look["color"], lw=0.7, ls=":")
        axes.plot(direction, 3, **look, ls="", ms=9 if name == "target" else 6, label=label, clip_on=False)
    axes.set(xlim=beams.directions[[0, -1]], ylim=(_FLOOR_DB, 5), ylabel="Power (dB from the peak)")
    if beams.relative_to:
        axes.set_xlabel(f"sin(azimuth) − sin({beams.relative_to}'s azimuth)")
    else:
        axes.set(xlabel="Azimuth (degrees)", xticks=range(-90, 91, 15))


def constellations(point: Point, backend: str) -> Figure | None:
    """Plot each user's equalised symbols, as received, about the four that QPSK sends."""
    prefix = "constellation_"
    names = sorted(
        (key.removeprefix(prefix) for key in point.arrays if key.startswith(prefix)), key=link_order
    )
    if not (names := names[:_MOST_CONSTELLATIONS]):
        return None
    across = min(len(names), 4)
    height_in = 0.6 + (2.3 if across == 4 else 2.9) * math.ceil(len(names) / across)
    figure = style.new_figure(
        backend, height_in, f"Point {point.index}", min(1.5 + 2.8 * across, style.WIDTH_IN)
    )
    measured = {link.link: link.measured_db for link in point.links}
    ideal = np.exp(1j * np.pi * (np.arange(4) / 2 + 0.25))
    for place, (axes, name) in enumerate(zip(style.panels(figure, len(names), across), names, strict=True)):
        symbols, level = point.arrays[prefix + name].ravel(), measured.get(name)
        axes.plot(
            symbols.real, symbols.imag, ".", color=style.link_style(name)["color"], ms=3, mew=0, alpha=0.7
        )
        axes.plot(ideal.real, ideal.imag, "+", color=style.MUTED, ms=16, mew=0.6, zorder=1.9)
        sizes = np.abs(symbols[np.isfinite(symbols)])
        reach = max(1.15, float(np.percentile(sizes, 99))) if sizes.size else 1.15
        title = name if level is None else f"{name}: {level:.1f} dB".replace("-", "−")
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", title=title, xlabel="In phase")
        axes.set_ylabel("" if place % across else "Quadrature")
        axes.locator_params(nbins=4)
    return figure


def angle_estimates(point: Point, backend: str) -> Figure | None:
    """Plot each frame's estimate of the two angles about the target's true ones."""
    if not {"angle_estimates", "channel_theta1", "channel_theta2"} <= point.arrays.keys():
        return None
    figure = style.new_figure(backend, 4.2, f"Point {point.index}", 6.4)
    axes = figure.subplots()
    estimates = np.degrees(point.arrays["angle_estimates"]).T
    # An array cannot tell front from back, and the estimates lie in front.
    truth = (math.degrees(math.asin(math.sin(point.arrays[f"channel_theta{n}"]))) for n in (1, 2))
    axes.plot(*estimates, ".", color=style.link_style("user1")["color"], mew=0, alpha=0.7, label="one frame")
    if "free_ratio_angles" in point.arrays:
        free, colour = np.degrees(point.arrays["free_ratio_angles"]).T, style.link_style("user2")["color"]
        axes.plot(*free, "x", color=colour, ms=4, alpha=0.7, label="one frame, the paths' ratio unknown")
    axes.plot(*truth, "*", color=style.INK, mec="white", mew=0.6, ms=13, label="target")
    axes.set(xlabel="θ1, at the BS (degrees)", ylabel="θ2, at the surface (degrees)", title="Angle estimates")
    style.add_legend(figure)
    return figure


def radar_noise(point: Point, backend: str) -> Figure:
    """Plot each cause's share of the radar's noise, and how the filter's output scatters from frame to frame."""
    outputs = point.arrays.get("radar_outputs", np.zeros(0)).ravel()
    figure = style.new_figure(backend, 3.2, f"Point {point.index}", style.WIDTH_IN if outputs.any() else 6.4)
    budget, *rest = style.panels(figure, 1 + int(outputs.any()), 1 + int(outputs.any()))
    shares = [100 * float(point.values.get(f"budget_{cause}", 0.0)) for cause in CAUSES]
    colours = [style.ALARM if cause == point.values.get("radar_limit") else style.MUTED for cause in CAUSES]
    budget.bar_label(budget.barh(list(CAUSES.values()), shares, color=colours), fmt="{:.0f}%", padding=3)
    floor = f"{point.values['radar_floor_db']:z.1f}".replace("-", "−")
    budget.set(title=f"The floor is {floor} dB over thermal noise", xlabel="Share (%)", xlim=(0, 112))
    budget.invert_yaxis()
    budget.grid(False, axis="y")
    for axes in rest:
        scatter = 100 * (outputs / outputs.mean() - 1)
        reach = 1.15 * float(np.abs(scatter).max()) or 1.0
        axes.plot(scatter.real, scatter.imag, ".", color=style.INK, mew=0, alpha=0.7)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", title="Each frame's output")
        axes.set(xlabel="Along the echo (% of it)", ylabel="Across the echo (%)")
    return figure


def convergence(point: Point, backend: str) -> Figure | None:
    """Plot the design's sum-rate after each of the solver's iterations."""
    history = point.arrays.get("history")
    if history is None or not history.any():
        return None
    figure = style.new_figure(backend, 3.2, f"Point {point.index}")
    axes = figure.subplots()
    marker = "o" if len(history) <= 60 else ""
    axes.plot(history, color=style.link_style("user1")["color"], marker=marker, ms=3.5, label="the solver")
    for name, label, dashes in (("paper_rate", "before polish", ":"), ("measured_rate", "measured", "--")):
        if name in point.values:
            axes.axhline(float(point.values[name]), color=style.MUTED, lw=1, ls=dashes, label=label)
    axes.set(xlabel="Iteration", ylabel="Sum-rate (bit/s/Hz)", title="Convergence")
    style.whole_ticks(axes)
    style.add_legend(figure)
    return figure
