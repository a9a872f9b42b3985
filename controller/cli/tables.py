"""A run's points as tables for the terminal."""

import statistics
from collections import Counter, deque
from collections.abc import Iterator, Sequence

from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from controller.records.point import LinkResult, Point
from controller.records.run import Run

_MOST_POINTS = 24
_RATES = {
    "paper_rate": "paper",
    "continuous_rate": "ideal",
    "quantized_rate": "rounded",
    "refitted_rate": "refitted",
    "predicted_rate": "predicted",
    "measured_rate": "measured",
    "uniform_rate": "uniform",
    "random_rate": "random",
}


def _table(title: str | None) -> Table:
    return Table(
        title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False,
        collapse_padding=True, min_width=len(title or ""),
    )  # fmt: skip


def _number(value: object, form: str = ".2f") -> str:
    return format(value, form) if isinstance(value, int | float) else ""


def _gap(link: LinkResult) -> float | None:
    return (
        None
        if link.measured_db is None or link.predicted_db is None
        else link.measured_db - link.predicted_db
    )


def _kinds(point: Point) -> str:
    return ", ".join(dict.fromkeys(flag.partition(":")[0] for flag in point.flags))


def _link_cells(link: LinkResult) -> list[str]:
    if link.predicted_db is None and link.link != "radar":
        return [link.link, "not served", "", "", ""]
    interval = "" if link.high_db is None else f"{_number(link.low_db) or '-inf'} to {link.high_db:.2f}"
    measured = _number(link.measured_db) or ("lost" if link.high_db is None else "in noise")
    return [link.link, _number(link.predicted_db), measured, interval, _number(_gap(link), "+z.2f")]


def links_table(points: Sequence[Point], title: str | None = None) -> Table:
    keys, flagged = list(points[0].settings), any(point.flags for point in points)
    table = _table(title)
    headings = [
        "point",
        *(key.rpartition(".")[2] for key in keys),
        "link",
        "predicted",
        "measured",
        "interval",
        "gap",
    ]
    for heading in [*headings, *["flags"] * flagged]:
        table.add_column(
            Text(heading), justify="left" if heading in ("link", "flags") else "right", overflow="fold"
        )
    for point in points:
        lead = [str(point.index), *(str(point.settings[key]) for key in keys)]
        for row, cells in enumerate([_link_cells(link) for link in point.links] or [[""] * 5]):
            note = ["" if row else _kinds(point)] * flagged
            texts = map(Text, [*([""] * len(lead) if row else lead), *cells, *note])
            table.add_row(*texts, style="yellow" if point.flags else None)
    return table


def point_line(point: Point) -> str:
    links = ", ".join(
        f"{link.link} {link.measured_db:.1f} ({link.predicted_db:.1f})"
        for link in point.links
        if _gap(link) is not None
    )
    return "; ".join(filter(None, [links and f"measured (predicted) dB: {links}", _kinds(point)]))


def _values_table(
    points: Sequence[Point], title: str, columns: dict[str, str], form: str
) -> Iterator[RenderableType]:
    shown = {key: name for key, name in columns.items() if any(key in point.values for point in points)}
    if shown:
        table = _table(title)
        for heading in ["point", *shown.values()]:
            table.add_column(heading, justify="right", overflow="fold")
        for point in points:
            table.add_row(str(point.index), *(_number(point.values.get(key), form) for key in shown))
        yield from (Text(), table)


def _far_above_crb(point: Point) -> bool:
    return float(point.values.get("mse_low_rad2", 0)) > 2 * float(point.values.get("predicted_crb_rad2", 0))


def conclusion(run: Run) -> Iterator[RenderableType]:
    """Yield the last points' tables, then what holds for the whole run."""
    last: deque[Point] = deque(maxlen=_MOST_POINTS)
    gaps: list[float] = []
    flags: Counter[str] = Counter()
    for point in run.points(arrays=False):
        last.append(point)
        flags.update(point.flags)
        gaps += [abs(gap) for gap in map(_gap, point.links) if gap is not None and not point.flags]
    points = list(last)
    part = f", the last {len(points)} points" if points[0].index else ""
    yield links_table(points, f"SNR in dB, on the {run.backend} backend{part}")

    points = [point for point in points if point.links]
    rates = dict(_RATES)
    if not any("quantized_rate" in point.values for point in points):
        # With a continuous surface that design is the one sent.
        del rates["refitted_rate"]
        if any("polished_rate" in point.values for point in points):
            rates["continuous_rate"] = "polished"
        else:
            del rates["continuous_rate"]
    yield from _values_table(points, "Sum-rate in bit/s/Hz", rates, ".2f")
    detection = {"predicted_pd": "P_D predicted", "measured_pd": "P_D measured", "false_alarm": "P_FA set"}
    if any(float(point.values.get("predicted_pd", 1.0)) < 0.9995 for point in points):
        yield from _values_table(points, "Detection", detection | {"measured_pfa": "P_FA measured"}, ".3f")
    angles = {"max_crb_rad2": "bound", "predicted_crb_rad2": "CRB", "measured_mse_rad2": "measured"}
    angles |= {"mse_low_rad2": "from", "mse_high_rad2": "to"}
    yield from _values_table(points, "Squared angle error in rad²", angles, ".3g")
    if any(_far_above_crb(point) for point in points):
        yield Text("The CRB is reached only with a strong echo and well-known channels.")

    if gaps:
        good = " without flags" if flags else ""
        sizes = f"Mean |gap| {statistics.fmean(gaps):.2f} dB, largest {max(gaps):.2f} dB"
        yield Text(f"\n{sizes}, over {len(gaps)} links{good}.")
    for flag, count in flags.most_common(8):
        yield Text(f"{count} × {flag}", style="yellow")
