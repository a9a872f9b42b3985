"""A stored search, method by method."""

from dataclasses import dataclass, field
from typing import Any

from controller.records.layout import Table, number
from controller.records.point import Point
from controller.records.run import Run
from controller.records.search.roles import Purpose


@dataclass
class MethodRecord:
    """One method's readings. The last of them holds its result, once it has finished."""

    name: str
    points: list[Point] = field(default_factory=list)

    @property
    def result(self) -> dict[str, Any]:
        """The values whose names begin with `best_`, without that; empty if there is no result."""
        values = self.points[-1].values.items()
        return {name.removeprefix("best_"): value for name, value in values if name.startswith("best_")}

    @property
    def confirmed(self) -> bool:
        return bool(self.result.get("readings"))

    def series(self, name: str, *purposes: Purpose, good: bool = True) -> tuple[list[int], list[float]]:
        """Return the numbers of the good, or the doubtful, readings that have a value, and that value."""
        chosen = [
            point.values
            for point in self.points
            if name in point.values
            and good != bool(point.flags)
            and point.values["role"] in (purposes or list(Purpose))
        ]
        return [int(values["reading"]) for values in chosen], [float(values[name]) for values in chosen]


def method_records(run: Run) -> list[MethodRecord]:
    records: dict[str, MethodRecord] = {}
    for point in run.points(arrays=False):
        name = str(point.values["method"])
        records.setdefault(name, MethodRecord(name)).points.append(point)
    return list(records.values())


def left_on_surface(records: list[MethodRecord]) -> MethodRecord | None:
    name = records[-1].points[-1].values.get("left_on_surface") if records else None
    return next((record for record in records if record.name == name), None)


def results_table(records: list[MethodRecord], title: str = "") -> Table:
    rows = [
        [
            record.name,
            str(len(record.points)),
            str(sum(bool(point.flags) for point in record.points)),
            *(number(record.result.get(name)) for name in ("gain_db", "dbm", "error_db", "predicted_dbm")),
        ]
        for record in records
    ]
    head = ["method", "readings", "doubtful", "gain, dB", "level, dBm", "± dB", "predicted, dBm"]
    doubtful = frozenset(row for row, record in enumerate(records) if not record.confirmed)
    return Table(head, rows, marked=doubtful, title=title)
