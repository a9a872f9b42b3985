"""Putting the report together: one page with no script, which fetches nothing."""

import base64
import os
import re
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

from controller.errors import InputError
from controller.files.atomic import replacing
from controller.records.database import now
from controller.records.figures import style
from controller.records.keys import dotted, shown
from controller.records.layout import Picture, number
from controller.records.point import Point
from controller.records.run import Run
from controller.records.tolerance import DEFAULT_TOLERANCE_DB
from controller.records.verdict import check_run
from controller.records.view import view_of

REPORT = "report.html"


def write_report(
    run: Run,
    path: str | Path | None = None,
    *,
    point: int | None = None,
    tolerance_db: float = DEFAULT_TOLERANCE_DB,
    model_tolerance_db: float | None = None,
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
    verdict, view = check_run(run, tolerance_db, model_tolerance_db), view_of(run)
    sections = list(view.sections(_chosen_point(run, point)))

    images: dict[str, dict[str, Any]] = {}
    files: dict[str, bytes] = {}
    with style.styled():
        for part in (part for section in sections for part in section.parts):
            if isinstance(part, Picture) and (figure := part.draw()) is not None:
                png = style.rendered(figure, "png")
                share = figure.get_figwidth() / style.WIDTH_IN
                images[part.name] = {"data": base64.b64encode(png).decode(), "percent": round(100 * share)}
                if figures:
                    # The layout is already solved, and solving it is half of the cost of drawing.
                    figure.set_layout_engine("none")
                    files |= {f"{part.name}.png": png, f"{part.name}.pdf": style.rendered(figure, "pdf")}

    html = _template().render(
        run=run,
        name=run.folder.resolve().name,
        made=now(),
        backend=style.backend_note(run.backend),
        verdict=verdict,
        doubtful=sum(bool(point.flags) for point in run.points(arrays=False)),
        tiles=list(view.tiles()),
        sections=sections,
        images=images,
        config=_cards(run.config),
        devices=_cards(next((a.devices for a in reversed(run.attempts) if a.devices), {})),
    )
    folder = page.with_name(f"{page.stem}_figures")
    written = {page: html.encode(errors="backslashreplace")} | {folder / name: files[name] for name in files}
    for target, contents in written.items():
        with replacing(target) as file:
            file.write(contents)
    return list(written)


def _chosen_point(run: Run, index: int | None) -> Point | None:
    if index is None:
        merits = ((not point.flags, bool(point.links), point.index) for point in run.points(arrays=False))
        return run.point(max(merits)[2]) if run.finished_points else None
    if not 0 <= index < run.finished_points:
        has = f"points 0 to {run.finished_points - 1}" if run.finished_points else "no points"
        raise InputError(f"There is no point {index}: the run has {has}.")
    return run.point(index)


def _cards(table: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """Return nested tables as one flat table for each top-level name, and one for each device."""
    cards: dict[str, dict[str, str]] = defaultdict(dict)
    for key, value in dotted(table).items():
        parts = key.split(".")
        depth = min(2 if parts[0] == "devices" else 1, len(parts) - 1)
        cards[".".join(parts[:depth]) or "general"][".".join(parts[depth:])] = shown(value)
    return cards


def _prose(text: str) -> Markup:
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("controller.records.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": number,
        "prose": _prose,
        "kind": lambda part: type(part).__name__,
        "clock": lambda time: f"{datetime.fromisoformat(time):%Y-%m-%d %H:%M:%S} UTC",
    }
    return environment.get_template("page.html")
