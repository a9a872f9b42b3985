"""Putting the report together: one page with no script, which fetches nothing."""

import base64
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from controller.errors import InputError
from controller.files.atomic import replacing
from controller.records.campaign import Setting, by_setting
from controller.records.database import now
from controller.records.figures import agreement, detail, style
from controller.records.figures.campaign import campaign_curves
from controller.records.keys import dotted, shown
from controller.records.levels import Levels, finite_mean
from controller.records.point import Point
from controller.records.report import tables
from controller.records.run import Run
from controller.records.tolerance import DEFAULT_TOLERANCE_DB
from controller.records.verdict import check_run
from controller.shapes import RealArray

REPORT = "report.html"


def write_report(
    run: Run,
    path: str | Path | None = None,
    *,
    point: int | None = None,
    tolerance_db: float = DEFAULT_TOLERANCE_DB,
    figures: bool = True,
) -> list[Path]:
    """Write the page, and its figures as PDF and PNG in <stem>_figures. Return the paths, page first.

    Args:
        path: The page; report.html in the run's folder if None.
        point: The point to show in detail; the last good one if None.
    """
    page = run.folder / REPORT if path is None else Path(path)
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, and {page} does not end in .html.")
    if path is None and not os.access(run.folder, os.W_OK):
        raise InputError(f"{run.folder} is read-only.", "Write the page elsewhere with --out FILE.html.")
    verdict = check_run(run, tolerance_db)
    levels = Levels.of(run.points(arrays=False))
    series = tables.series_of(run.points(arrays=False), run.finished_points)
    settings = by_setting(run.points(arrays=False))
    chosen = _chosen_point(run, levels, point)

    images: dict[str, dict[str, Any]] = {}
    files: dict[str, bytes] = {}
    with style.styled():
        for name, figure in _figures(run, levels, series, settings, chosen):
            if figure is not None:
                png = style.rendered(figure, "png")
                share = figure.get_figwidth() / style.WIDTH_IN
                images[name] = {"data": base64.b64encode(png).decode(), "percent": round(100 * share)}
                if figures:
                    # The layout is already solved, and solving it is half of the cost of drawing.
                    figure.set_layout_engine("none")
                    files |= {f"{name}.png": png, f"{name}.pdf": style.rendered(figure, "pdf")}

    html = _template().render(
        run=run,
        name=run.folder.resolve().name,
        made=now(),
        backend=style.backend_note(run.backend),
        verdict=verdict,
        images=images,
        point=chosen,
        mean_gap=finite_mean(np.abs(levels.good().gap_db)),
        mean=lambda name: tables.good_mean(series, name),
        doubtful=int((series["good"] == 0).sum()),
        confidence=finite_mean(series["confidence"]),
        links=tables.links_table(levels),
        steps=tables.steps_table(levels),
        rates=tables.rates_table(series),
        sensing=tables.sensing_table(series),
        campaign=tables.campaign_table(settings, series),
        setting_count=len(settings),
        points=tables.points_table(run.points(arrays=False), levels.links),
        config=_sections(run.config),
        devices=_sections(next((a.devices for a in reversed(run.attempts) if a.devices), {})),
    )
    folder = page.with_name(f"{page.stem}_figures")
    written = {page: html.encode(errors="backslashreplace")} | {folder / name: files[name] for name in files}
    for target, contents in written.items():
        with replacing(target) as file:
            file.write(contents)
    return list(written)


def _chosen_point(run: Run, levels: Levels, index: int | None) -> Point | None:
    if index is None:
        candidates = levels.good() if len(levels.good()) else levels
        return run.point(int(candidates["point"][-1])) if len(candidates) else None
    if not 0 <= index < run.finished_points:
        has = f"points 0 to {run.finished_points - 1}" if run.finished_points else "no points"
        raise InputError(f"There is no point {index}: the run has {has}.")
    return run.point(index)


def _figures(
    run: Run,
    levels: Levels,
    series: Mapping[str, RealArray],
    settings: Sequence[Setting],
    point: Point | None,
) -> Iterator[tuple[str, Figure | None]]:
    if len(levels):
        yield "measured_vs_predicted", agreement.measured_against_predicted(levels, run.backend)
    yield "gap_steps", agreement.steps_of_the_gap(levels, run.backend)
    yield "trend", agreement.trend(levels, series, run.backend)
    yield "campaign", campaign_curves(settings, series, run.backend)
    if point is not None:
        at_point = dotted(run.config) | dict(point.settings)
        yield "surface_pattern", detail.surface_pattern(point, at_point, run.backend)
        yield "beam_pattern", detail.beam_pattern(point, at_point, run.backend)
        yield "constellations", detail.constellations(point, run.backend)
        yield "angle_estimates", detail.angle_estimates(point, run.backend)
        yield "convergence", detail.convergence(point, run.backend)


def _sections(table: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """Return nested tables as one flat table for each top-level name, and one for each device."""
    sections: dict[str, dict[str, str]] = defaultdict(dict)
    for key, value in dotted(table).items():
        parts = key.split(".")
        depth = min(2 if parts[0] == "devices" else 1, len(parts) - 1)
        sections[".".join(parts[:depth]) or "general"][".".join(parts[depth:])] = shown(value)
    return sections


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("controller.records.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": tables.number,
        "shown": shown,
        "clock": lambda time: f"{datetime.fromisoformat(time):%Y-%m-%d %H:%M:%S} UTC",
    }
    return environment.get_template("page.html")
