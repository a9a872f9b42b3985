"""The pattern on the surface."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from controller.records.links.beams import surface_layout
from controller.shapes import AnyArray
from controller.watch.charts import Chart, Glyph, Layer, LegendKey

_MOST_NAMED_STATES = 8
_SHADES = 32


def _by_state(states: AnyArray) -> tuple[list[str], list[LegendKey]]:
    count = max(int(states.max()) + 1, 2)
    shades = [to_hex(colour) for colour in colormaps["Blues"](np.linspace(0.2, 0.9, count))]
    legend = [LegendKey("■", shade, f"state {state}") for state, shade in enumerate(shades)]
    return [shades[state] for state in states], legend


def _by_angle(turns: AnyArray, labels: Mapping[float, str]) -> tuple[list[str], list[LegendKey]]:
    shades = [to_hex(colour) for colour in colormaps["twilight"](np.arange(_SHADES) / _SHADES)]
    legend = [LegendKey("■", shades[round(turn * _SHADES) % _SHADES], text) for turn, text in labels.items()]
    return [shades[shade] for shade in np.round(np.nan_to_num(turns) * _SHADES).astype(int) % _SHADES], legend


def pattern(
    name: str,
    title: str,
    settings: Mapping[str, Any],
    states: AnyArray | None,
    phases: AnyArray | None = None,
) -> list[Chart]:
    """Return the chart of each element's state, or else of its phase; or no chart if neither is known."""
    quarters = (0, 0.25, 0.5, 0.75)
    if states is not None and states.max() < _MOST_NAMED_STATES:
        colours, legend = _by_state(states.ravel().astype(int))
    elif phases is not None:
        labels = {turn: f"{360 * turn:.0f}°" for turn in quarters}
        colours, legend = _by_angle(np.angle(phases.ravel()) / (2 * np.pi), labels)
    elif states is not None:
        count = int(states.max()) + 1
        labels = {round(turn * count) / count: f"state {round(turn * count)}" for turn in quarters}
        colours, legend = _by_angle(states.ravel() / count, labels)
    else:
        return []
    grid = surface_layout(settings, len(colours))
    row, column = np.divmod(np.arange(len(colours)), grid.columns)
    # A single row would otherwise be a hairline.
    tall = max(grid.pitch_down / grid.pitch_across, 0.08 * grid.columns / grid.rows)
    cells = {"left": column, "right": column + 1, "top": -tall * row, "bottom": -tall * (row + 1)}
    look = {"line_color": "white" if max(grid.rows, grid.columns) <= 64 else None, "line_width": 0.6}
    layer = Layer(Glyph.CELLS, cells | {"fill_color": colours}, look)
    caption = f"The surface's {grid.rows} × {grid.columns} elements, seen from the front."
    return [Chart(name, title, "", "", [layer], legend, caption, to_scale=True)]
