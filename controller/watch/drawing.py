"""From a chart to a Bokeh figure. No other module imports Bokeh."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from bokeh.embed import json_item
from bokeh.models import BasicTicker, ColumnDataSource, DataRange1d, HoverTool, Title
from bokeh.plotting import figure
from bokeh.util.paths import static_path

from controller.records.figures.style import INK, MUTED
from controller.watch.charts import Chart, Glyph


def library_script() -> Path:
    """Return BokehJS as installed with Bokeh, so that the page needs no network."""
    return Path(static_path()) / "js" / "bokeh.min.js"


def bokeh_figure(chart: Chart, backend: str) -> dict[str, Any]:
    """Return the figure for `Bokeh.embed.embed_item`. The page refills its sources, named layer0, layer1, …"""
    plot = figure(
        sizing_mode="stretch_both",
        x_axis_label=chart.x_label or None,
        y_axis_label=chart.y_label or None,
        x_range=DataRange1d(range_padding=0.04),
        y_range=DataRange1d(range_padding=0.04 if chart.to_scale else 0.12),
        match_aspect=chart.to_scale,
        tools="box_zoom,pan,reset,save",
        toolbar_location="right",
        outline_line_color=None,
        # Room for the labels to grow as the data do.
        min_border_left=66 if chart.x_label else 5,
    )
    # No tool is on at first, so that a finger scrolls the page.
    plot.toolbar.update(logo=None, autohide=True, active_drag=None)
    plot.grid.grid_line_color = "#e8ebef"
    for axis in plot.axis:
        axis.update(axis_line_color=MUTED, major_tick_line_color=MUTED, minor_tick_line_color=None)
        axis.update(axis_label_text_color=INK, axis_label_text_font_style="normal")
    plot.axis.visible = plot.grid.visible = bool(chart.x_label)
    if chart.counted:
        plot.xaxis.ticker = plot.xgrid.ticker = BasicTicker(min_interval=1)
    # It is inside the figure, so that a saved picture names its backend too.
    note = "Backend: " + re.sub(r"[^\w -]", "", backend)
    small = {"text_font_size": "10px", "text_font_style": "normal", "text_color": MUTED, "standoff": 0}
    plot.add_layout(Title(text=note, align="right", **small), "below")
    pointed = []
    for number, layer in enumerate(chart.layers):
        source = ColumnDataSource(
            {name: np.asarray(part) for name, part in layer.columns.items()}, name=f"layer{number}"
        )
        marks = getattr(plot, layer.glyph)(
            **{name: name for name in layer.columns}, **layer.look, source=source
        )
        pointed += [marks] * (layer.glyph is Glyph.DOTS)
    if pointed and not chart.to_scale:
        tips = [(chart.x_label, "@x{0.[00]}"), (chart.y_label, "@y{0.00}")]
        plot.add_tools(HoverTool(renderers=pointed, tooltips=tips, visible=False))
    return dict(json_item(plot))
