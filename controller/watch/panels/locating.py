"""Where `locate` finds the target: in the room, over time, and on its last scan's map."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from controller.records.figures.style import ALARM, INK
from controller.records.layout import Tile, number
from controller.records.point import Point
from controller.shapes import IntArray, RealArray
from controller.watch.charts import (
    Chart,
    Glyph,
    Layer,
    LegendKey,
    at_least,
    column_of,
    dot_size,
    dots,
    extent,
    intervals,
    line,
    value_of,
)
from controller.watch.following import Moment
from controller.watch.panels import room
from controller.watch.panels.links import FLAGGED

_TRAIL = 150
_FIRST_SPAN_S = 30.0
_MAP_CELLS = 140, 20
_MAP_SHADES = 24


def _is_scan(point: Point) -> bool:
    return point.values.get("stage") != "update"


def _between(point: Point, low: str, high: str, form: str) -> str:
    first, last = value_of(point, low), value_of(point, high)
    if math.isnan(first):
        return ""
    return (
        f"{number(first, form)} to {number(last, form)}"
        if math.isfinite(last)
        else f"beyond {number(first, form)}"
    )


def tiles(moment: Moment) -> Iterator[Tile]:
    if (point := moment.point) is None:
        return
    if math.isnan(azimuth := value_of(point, "azimuth_deg")):
        yield Tile("Azimuth", "no target" if _is_scan(point) else "lost")
        return
    note = _between(point, "azimuth_low_deg", "azimuth_high_deg", "z.1f")
    if math.isfinite(other := value_of(point, "other_azimuth_deg")):
        note += f"; or else {number(other, 'z.1f')}°"
    yield Tile("Azimuth", number(azimuth, "z.1f"), "°", note)
    if math.isfinite(distance := value_of(point, "range_m")):
        yield Tile("Range", number(distance), "m", _between(point, "range_low_m", "range_high_m", ".2f"))
    if math.isfinite(speed := value_of(point, "speed_deg_s")):
        yield Tile("Speed", number(speed, "z.1f"), "°/s", f"at {number(value_of(point, 'time_s'), '.1f')} s")


def charts(moment: Moment) -> Iterator[Chart]:
    if (point := moment.point) is None:
        return
    yield _room(moment, point)
    if len(moment.so_far) > 1:
        yield _azimuths(moment.so_far, moment.progress.settings.get("locate.track_s") or 0.0)
    if (scan := moment.latest(_is_scan)) is not None and "map" in scan.arrays:
        yield _map(scan)


def _ranges(points: Sequence[Point], otherwise: float) -> RealArray:
    """Return each point's range, or else the last one that was known."""
    ranges = np.array(column_of(points, "range_m"))
    known = np.flatnonzero(np.isfinite(ranges))
    if not known.size:
        return np.full(len(points), otherwise)
    return np.asarray(
        ranges[known[np.maximum(np.searchsorted(known, np.arange(len(points)), "right") - 1, 0)]]
    )


def _room(moment: Moment, point: Point) -> Chart:
    settings, points = moment.progress.settings, moment.so_far
    station = [settings.get(f"calibration.bs_{key}") for key in ("angle_deg", "distance_m")]
    ranges = _ranges(points, station[1] or 1.0)
    # Whole half metres, so that the room does not breathe with each estimate.
    reach = math.ceil(2.2 * max(float(np.median(ranges)), ranges[-1], station[1] or 0.0)) / 2
    azimuths = np.array(column_of(points, "azimuth_deg"))
    nothing = np.zeros(0)
    interval = np.linspace(value_of(point, "azimuth_low_deg"), value_of(point, "azimuth_high_deg"), 16)
    depth = np.minimum([value_of(point, "range_low_m"), value_of(point, "range_high_m")], reach)
    layers = [
        room.beam(point.arrays.get("beam_azimuth_deg", nothing), point.arrays.get("beam_db", nothing), reach),
        *room.floor(reach, room.surface_width_m(settings, reach)),
        dots(*room.place(*station), INK, 11, marker="square"),
        dots(*room.place(azimuths[-_TRAIL:], ranges[-_TRAIL:]), room.TARGET, 4, fill_alpha=0.4, line_alpha=0),
        line(*room.place(interval, ranges[-1]), room.TARGET, line_width=3),
        line(*room.place(azimuths[-1], depth), room.TARGET),
        dots(
            *room.place(value_of(point, "other_azimuth_deg"), ranges[-1]),
            room.TARGET,
            16,
            True,
            marker="star",
        ),
        dots(*room.place(azimuths[-1], ranges[-1]), room.TARGET, 16, marker="star"),
    ]
    legend = [
        LegendKey("▬", INK, "surface"),
        LegendKey("■", INK, "BS"),
        LegendKey("★", room.TARGET, "estimate"),
    ]
    if "other_azimuth_deg" in point.values:
        legend.append(LegendKey("☆", room.TARGET, "the other answer"))
    if len(points) > 1:
        legend.append(LegendKey("•", room.TARGET, "track"))
    caption = "The BS stands where it was surveyed. The lines through the estimate are its intervals."
    if "beam_db" in point.arrays:
        legend.append(LegendKey("■", room.BEAM, "beam"))
        caption += f" The beam is computed, and its lobe spans {room.BEAM_SPAN_DB:.0f} dB."
    if math.isfinite(azimuths[-1]) and not math.isfinite(value_of(point, "range_m")):
        caption += " This point gives no range, so only the target's direction is to be trusted."
    title = "The room from above"
    return Chart(
        "room", title, "Along the surface (m)", "Out from it (m)", layers, legend, caption, to_scale=True
    )


def _azimuths(points: Sequence[Point], track_s: float) -> Chart:
    timed = any(not _is_scan(point) for point in points)
    x = np.array(column_of(points, "time_s") if timed else [point.index for point in points])
    azimuths, size = np.array(column_of(points, "azimuth_deg")), dot_size(len(points))
    scans, flagged = (np.array([bool(test(p)) for p in points]) for test in (_is_scan, lambda p: p.flags))
    layers = [
        at_least([*x, min(track_s, _FIRST_SPAN_S) * timed], azimuths, 4),
        line(x, column_of(points, "aim_deg"), room.BEAM, line_width=2),
        intervals(
            x, column_of(points, "azimuth_low_deg"), column_of(points, "azimuth_high_deg"), room.TARGET
        ),
        dots(x[~scans], azimuths[~scans], room.TARGET, size),
        dots(x[scans], azimuths[scans], INK, size + 2, marker="square"),
        dots(x[flagged], azimuths[flagged], ALARM, size + 7, hollow=True),
    ]
    tracking = [LegendKey("●", room.TARGET, "from an update"), LegendKey("―", room.BEAM, "the beam's aim")]
    legend = [LegendKey("■", INK, "from a scan"), *tracking * timed, FLAGGED]
    x_label, caption = (
        "The bench's time (s)" if timed else "Point",
        "A bar is the estimate's confidence interval.",
    )
    return Chart(
        "azimuths", "The target's azimuth", x_label, "Azimuth (°)", layers, legend, caption, counted=not timed
    )


def _coarse_edges(centres: RealArray, most: int) -> tuple[IntArray, RealArray]:
    """Return where each of at most `most` cells begins among the centres, and the cells' edges."""
    starts = np.arange(0, len(centres), math.ceil(len(centres) / most))
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    edges = np.r_[centres[0] - half, (centres[1:] + centres[:-1]) / 2, centres[-1] + half]
    return starts, edges[np.r_[starts, len(centres)]]


def _map(scan: Point) -> Chart:
    (across, x), (up, y) = (
        _coarse_edges(scan.arrays[name], most)
        for name, most in zip(("map_azimuth_deg", "map_inverse_range"), _MAP_CELLS, strict=True)
    )
    y = np.maximum(y, 0)
    fit = np.maximum.reduceat(np.maximum.reduceat(np.nan_to_num(scan.arrays["map"]), across, 0), up, 1)
    shades = [to_hex(colour) for colour in colormaps["Blues"](np.linspace(0.02, 1, _MAP_SHADES + 1))]
    colours = [shades[shade] for shade in np.round(_MAP_SHADES * fit.clip(0, 1)).astype(int).ravel()]
    column, row = np.divmod(np.arange(fit.size), fit.shape[1])
    cells = {"left": x[column], "right": x[column + 1], "bottom": y[row], "top": y[row + 1]}
    found = [value_of(scan, "azimuth_deg")], [np.nan_to_num(1 / np.float64(value_of(scan, "range_m")))]
    layers = [
        extent(x[[0, -1]].tolist(), y[[0, -1]].tolist()),
        Layer(Glyph.CELLS, cells | {"fill_color": colours, "line_color": colours}),
        dots(*found, room.TARGET, 16, marker="star"),
    ]
    legend = [LegendKey("■", shades[-1], "fits best"), LegendKey("★", room.TARGET, "estimate")]
    caption = (
        f"How well a target at each place explains the scan of point {scan.index}. Zero is the far field."
    )
    return Chart("map", "The scan's map", "Azimuth (°)", "1 / range (1/m)", layers, legend, caption)
