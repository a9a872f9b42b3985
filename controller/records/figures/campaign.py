"""A campaign's results against the key that it sweeps."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from controller.records.figures import style
from controller.records.keys import shown
from controller.records.levels import finite_mean
from controller.records.links.campaign import SettingPoints, quantities
from controller.shapes import RealArray

_MOST_CURVES = 12
_MISSED: dict[str, Any] = {"ls": "", "marker": "o", "ms": 13, "mfc": "none", "color": style.INK}
_MISSED |= {"label": "misses the sensing bound"}


def campaign_curves(
    settings: Sequence[SettingPoints], series: Mapping[str, RealArray], backend: str
) -> Figure | None:
    """Plot the sum-rate and the radar SNR against the key with most values, one curve for each of the others.

    Args:
        series: Each point's measured_rate, predicted_rate, measured_radar_db and predicted_radar_db.
    """
    present = quantities(series)
    if len(settings) < 2 or not present or not any(setting.averaged for setting in settings):
        return None
    taken = {
        key: list(dict.fromkeys(shown(s.values.get(key)) for s in settings)) for key in settings[0].values
    }
    key = max(taken, key=lambda name: len(taken[name]))
    numeric = all(type(setting.values.get(key)) in (int, float) for setting in settings)
    curves: dict[str, dict[float, SettingPoints]] = defaultdict(dict)
    for setting in settings:
        label = ", ".join(f"{name} = {shown(value)}" for name, value in setting.values.items() if name != key)
        x = setting.values[key] if numeric else taken[key].index(shown(setting.values.get(key)))
        curves[label][x] = setting
    if len(curves) > _MOST_CURVES:
        return None

    left_out = sum(len(setting.points) - len(setting.averaged) for setting in settings)
    means = f"Means without {left_out} infeasible or doubtful points" if left_out else "Means over the points"
    figure = style.new_figure(backend, 4.0, f"{means}. Marks: measured. Dashes: predicted")
    for axes, quantity in zip(style.panels(figure, len(present), len(present)), present, strict=True):
        title, unit = ("Sum-rate", "bit/s/Hz") if quantity == "rate" else ("Radar output SNR", "dB")
        axes.set(title=title, ylabel=unit, xlabel=key)
        for number, (label, curve) in enumerate(curves.items(), 1):
            places, look = sorted(curve), style.link_style(f"user{number}")
            measured, predicted = (
                np.array([finite_mean(series[f"{kind}_{quantity}"][curve[x].averaged]) for x in places])
                for kind in ("measured", "predicted")
            )
            line: dict[str, Any] = {"ls": "--"} if numeric and len(places) > 1 else {"ls": "", "marker": "_"}
            axes.plot(places, predicted, color=look["color"], ms=16, **line)
            axes.plot(places, measured, **look, ls="", ms=style.marker_size(len(places)), label=label or None)
            if missed := [row for row, x in enumerate(places) if curve[x].misses_bound]:
                axes.plot(np.take(places, missed), measured[missed], **_MISSED)
        style.zoom_out(axes)
        if not numeric:
            axes.set_xticks(range(len(taken[key])), [name.strip('"')[-24:] for name in taken[key]])
            axes.set_xlim(-0.5, len(taken[key]) - 0.5)
        elif all(float(setting.values[key]).is_integer() for setting in settings):
            style.whole_ticks(axes)
    style.add_legend(figure)
    return figure
