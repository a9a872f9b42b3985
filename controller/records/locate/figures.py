"""The map of a scan, and a track over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.projections import PolarAxes
from matplotlib.ticker import MaxNLocator

from controller.records.figures import style
from controller.records.locate.summary import TrackSeries, place_text
from controller.records.point import Point

_TARGET = "#d55e00"
_USERS = "#0072b2"


def _from_above(figure: Figure, cell: Any, values: Mapping[str, Any], reach_m: float) -> Axes:
    """Return axes with the surface at the bottom, and the BS drawn in."""
    axes = figure.add_subplot(cell, projection="polar")
    assert isinstance(axes, PolarAxes)
    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    axes.set_thetalim(-np.pi / 2, np.pi / 2)
    axes.set(ylim=(0, reach_m), title="From above (degrees, metres)")
    axes.set_yticks([tick for tick in MaxNLocator(4).tick_values(0, reach_m) if 0 < tick < reach_m])
    axes.plot([-np.pi / 2, np.pi / 2], [0.07 * reach_m] * 2, color=style.INK, lw=4, clip_on=False)
    if "bs_azimuth_deg" in values:
        place = np.radians(values["bs_azimuth_deg"]), values["bs_distance_m"]
        axes.plot(*place, "^", color=style.INK, mec="white", ms=9, label="BS")
    return axes


def scan_map(point: Point | None, backend: str) -> Figure:
    """Plot how well a target at each place explains the scan: from above, and against the azimuth alone."""
    figure = style.new_figure(backend, 4.2, "" if point is None else place_text(point))
    if point is None or "map" not in point.arrays:
        figure.text(0.5, 0.5, "Nothing has been scanned", ha="center")
        return figure
    values, grid = point.values, figure.add_gridspec(1, 2, width_ratios=[3, 2])
    shares, azimuths, nearness = (
        point.arrays[key] for key in ("map", "map_azimuth_deg", "map_inverse_range")
    )
    reach_m = 1.6 * max(float(values.get(key, 0.0)) for key in ("range_m", "bs_distance_m"))
    reach_m = max(reach_m, 2 / nearness[-1])
    ranges = np.linspace(1 / nearness[-1], reach_m, 80)
    above = _from_above(figure, grid[0], values, reach_m)
    cells = np.array([np.interp(1 / ranges, nearness, row) for row in shares])
    mesh = above.pcolormesh(
        np.radians(azimuths),
        ranges,
        cells.T,
        vmin=0,
        vmax=1,
        cmap="Blues",
        shading="gouraud",
        rasterized=True,
    )
    figure.colorbar(mesh, ax=above, shrink=0.55, label="Share of the scan explained")

    profile = figure.add_subplot(grid[1])
    profile.plot(azimuths, shares.max(axis=1), color=_USERS)
    profile.set(xlabel="Azimuth (°)", ylabel="Share explained", ylim=(0, 1.02), title="At the best range")
    if "azimuth_deg" in values:
        azimuth = float(values["azimuth_deg"])
        profile.axvspan(
            *(float(values[f"azimuth_{end}_deg"]) for end in ("low", "high")), color=_TARGET, alpha=0.3
        )
        along = [float(values.get("range_low_m", ranges[0])), float(values.get("range_high_m", reach_m))]
        above.plot(np.radians([azimuth] * 2), along, color=_TARGET)
        above.plot(
            np.radians(azimuth), values.get("range_m", np.nan), "*", color=_TARGET, ms=11, label="target"
        )
    if "other_azimuth_deg" in values:
        profile.axvline(float(values["other_azimuth_deg"]), color=_TARGET, ls="--", label="the other answer")
    style.add_legend(figure)
    return figure


def track_figure(track: TrackSeries, values: Mapping[str, Any], backend: str) -> Figure:
    """Plot the azimuth, the radar's SNR and the sum-rate over time, beside the path from above."""
    figure = style.new_figure(backend, 6.0, "Marks: measured. Lines: predicted. Grey: scans")
    grid, times = figure.add_gridspec(3, 2, width_ratios=[3, 2]), track["time_s"]
    place = figure.add_subplot(grid[0, 0], ylabel="Degrees", title="The target's azimuth")
    radar = figure.add_subplot(grid[1, 0], sharex=place, ylabel="dB", title="The radar's SNR")
    rate = figure.add_subplot(
        grid[2, 0], sharex=place, xlabel="Time (s)", ylabel="bit/s/Hz", title="Sum-rate"
    )
    size, scans, lost = 0.7 * style.marker_size(times.size), track["update"] == 0, track["lost"] == 1
    for axes in (place, radar, rate):
        spans = list(zip((times - track["duration_s"])[scans], track["duration_s"][scans], strict=True))
        axes.broken_barh(
            spans, (0, 1), transform=axes.get_xaxis_transform(), color=style.MUTED, alpha=0.15, lw=0
        )

    place.fill_between(
        times, track["azimuth_low_deg"], track["azimuth_high_deg"], color=_TARGET, alpha=0.25, lw=0
    )
    place.plot(times, track["azimuth_deg"], "o", color=_TARGET, ms=size, label="estimate")
    for time_s in times[lost]:
        place.axvline(time_s, color=style.ALARM, lw=1, label="lost")
    radar.plot(times, track["predicted_db"], color=style.MUTED, lw=1)
    radar.plot(times, track["measured_db"], "D", color=style.INK, ms=size)
    if np.isfinite(track["min_snr_db"]).any():
        radar.axhline(float(np.nanmax(track["min_snr_db"])), color=style.ALARM, ls=":", label="the bound")
    rate.plot(times, track["predicted_rate"], color=style.MUTED, lw=1)
    rate.plot(times, track["measured_rate"], "o", color=_USERS, ms=size)
    rate.set_ylim(0, 1.15 * np.nanmax([1.0, *track["measured_rate"], *track["predicted_rate"]]))

    reach_m = 1.25 * np.nanmax([values.get("bs_distance_m", 1.0), *track["range_m"]])
    above = _from_above(figure, grid[:, 1], values, reach_m)
    above.plot(np.radians(track["azimuth_deg"]), track["range_m"], ".-", color=_TARGET, lw=0.6, ms=size)
    style.add_legend(figure)
    return figure
