"""The links' levels and the sum-rates, for the terminal."""

import statistics
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from controller.config.parts import RADAR
from controller.records.layout import Alert, Printed, Table
from controller.records.links.budget import advice, budget_table
from controller.records.links.campaign import by_setting
from controller.records.links.gaps import GAP, MODEL_GAP, Gap, meanings
from controller.records.links.steps import RATES
from controller.records.links.tables import campaign_table, series_of
from controller.records.point import LinkResult, Point
from controller.records.run import Run

_MOST_POINTS = 24
_NARROW_FROM = 8  # this many columns fit in 80 characters only beside a short heading


def _number(value: object, form: str = ".2f") -> str:
    return format(value, form) if isinstance(value, int | float) else ""


def _link_cells(link: LinkResult) -> list[str]:
    if link.predicted_db is None and link.link != RADAR:
        return [link.link, "not served", "", "", "", ""]
    interval = "" if link.high_db is None else f"{_number(link.low_db) or '-inf'} to {link.high_db:.2f}"
    measured = _number(link.measured_db) or ("lost" if link.high_db is None else "in noise")
    gaps = (_number(gap.of(link), "+z.2f") for gap in (GAP, MODEL_GAP))
    return [link.link, _number(link.predicted_db), measured, interval, *gaps]


def links_table(points: Sequence[Point], title: str = "") -> Table:
    keys, flagged = list(points[0].settings), any(point.flags for point in points)
    head = ["point", *(key.rpartition(".")[2] for key in keys), "link", "predicted", "measured", "interval"]
    rows: list[list[str]] = []
    marked = set()
    for point in points:
        lead = [str(point.index), *(str(point.settings.get(key, "")) for key in keys)]
        for row, cells in enumerate([_link_cells(link) for link in point.links] or [[""] * 6]):
            if point.flags:
                marked.add(len(rows))
            note = ["" if row else point.flag_kinds] * flagged
            rows.append([*([""] * len(lead) if row else lead), *cells, *note])
    head += [GAP.name, MODEL_GAP.name, *["flags"] * flagged]
    return Table(head, rows, len(keys) + 2, frozenset(marked), title)


def point_line(point: Point) -> str:
    links = ", ".join(
        f"{link.link} {link.measured_db:.1f} ({link.predicted_db:.1f})"
        for link in point.links
        if GAP.of(link) is not None
    )
    return links and f"measured (predicted) dB: {links}"


def _values_table(points: Sequence[Point], title: str, columns: Mapping[str, str], form: str) -> Table:
    shown = {key: name for key, name in columns.items() if any(key in point.values for point in points)}
    rows = [[str(point.index), *(_number(point.values.get(key), form) for key in shown)] for point in points]
    return Table(
        ["point" if len(shown) < _NARROW_FROM else "#", *shown.values()], rows if shown else [], title=title
    )


def _far_above_crb(point: Point) -> bool:
    return float(point.values.get("mse_low_rad2", 0)) > 2 * float(point.values.get("predicted_crb_rad2", 0))


def conclusion(run: Run) -> Iterator[Printed]:
    """Yield the last points' tables, then both gaps over the whole run."""
    last: deque[Point] = deque(maxlen=_MOST_POINTS)
    sizes: dict[Gap, list[float]] = {GAP: [], MODEL_GAP: []}
    flagged = False
    for point in run.points(arrays=False):
        last.append(point)
        flagged |= bool(point.flags)
        for gap, found in sizes.items():
            found += [abs(size) for size in map(gap.of, point.links) if size is not None and not point.flags]
    part = f", the last {len(last)} points" if last[0].index else ""
    yield links_table(last, f"SNR in dB, on the {run.backend} backend{part}")

    points = [point for point in last if point.links]
    if any(link.link != RADAR for point in points for link in point.links):
        rates = dict(RATES)
        if not any("quantized_rate" in point.values for point in points):
            del rates["continuous_rate"]  # on a continuous surface it is the refitted rate again
        yield _values_table(points, "Sum-rate in bit/s/Hz", rates, ".2f")
    yield from _sensing(points)
    if last[-1].settings:
        yield from _campaign(run)
    if doubt := last[-1].values.get("survey_doubt"):
        yield Alert(str(doubt))
    for gap, meaning in meanings(last).items():
        if found := sizes[gap]:
            yield (
                f"Mean |{gap.name}| {statistics.fmean(found):.2f} dB, largest {max(found):.2f} dB, over "
                f"{len(found)} link{'s' * (len(found) > 1)}{' without flags' * flagged}: "
                f"measured less {gap.level.removesuffix('_db')}.\n  {meaning}"
            )


def _campaign(run: Run) -> Iterator[Table]:
    settings = by_setting(run.points(arrays=False))
    if 1 < len(settings) <= _MOST_POINTS:
        series = series_of(run.points(arrays=False), max(s.points[-1] for s in settings) + 1)
        title = "Each setting's mean sum-rate in bit/s/Hz, and radar SNR in dB"
        yield replace(campaign_table(settings, series, ["measured"]), title=title)


def _sensing(points: Sequence[Point]) -> Iterator[Printed]:
    detection = {"predicted_pd": "P_D predicted", "measured_pd": "P_D measured", "false_alarm": "P_FA set"}
    if any(float(point.values.get("predicted_pd", 1.0)) < 0.9995 for point in points):
        yield _values_table(points, "Detection", detection | {"measured_pfa": "P_FA measured"}, ".3f")
    angles = {"max_crb_rad2": "bound", "predicted_crb_rad2": "CRB", "measured_mse_rad2": "measured"}
    angles |= {"mse_low_rad2": "from", "mse_high_rad2": "to"}
    yield _values_table(points, "Squared angle error in rad², with the two paths' ratio known", angles, ".3g")
    if any(_far_above_crb(point) for point in points):
        yield "The CRB is reached only with a strong echo and well-known channels."
    free = {"free_ratio_crb_rad2": "CRB", "free_ratio_variance_rad2": "scatter"}
    free |= {"variance_low_rad2": "from", "variance_high_rad2": "to"}
    free |= {"theta1_offset_deg": "θ1 offset, °", "theta2_offset_deg": "θ2 offset, °"}
    yield _values_table(points, "In rad², with that ratio unknown", free, ".3g")
    if any("free_ratio_variance_rad2" in point.values for point in points):
        yield (
            "Quote this second bound: a bench does not know that ratio once the target moves. The scatter "
            "should meet it.\n  An offset from the survey is a move since the sounding, or the sounding's error."
        )
    yield budget_table(points, "The radar's noise floor over thermal noise alone, and each cause's share")
    if points and advice(points[-1]):
        yield advice(points[-1])
