"""Where each of a surface's boards hangs, as the config's [devices.surface.boards] tables give it."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from controller import limits
from controller.bench.interfaces import DeviceContext
from controller.bench.registry import is_installed, surface_driver
from controller.config.section import Section, validated
from controller.errors import InputError

_ADDRESSES = ("port", "usb_serial")


class Place(Section):
    row: int = Field(0, ge=0)
    """The row of the board's top left element, counted from 0 on the surface as seen from the front."""
    column: int = Field(0, ge=0)
    """That element's column."""
    rows: int | None = Field(None, ge=1, le=limits.MAX_ELEMENTS)
    """The board's height as mounted. If unset, it reaches the next board or the surface's edge."""
    columns: int | None = Field(None, ge=1, le=limits.MAX_ELEMENTS)
    """The board's width as mounted, likewise."""


class BoardsOptions(Section):
    boards: dict[str, dict[str, Any]] = Field(min_length=1)
    """A table for each board, under a name of your choice: its place, its driver, and that driver's options."""
    common: dict[str, Any] = Field(default_factory=dict)
    """Keys that hold for every board that does not set them itself."""
    allow_gaps: bool = False
    """Whether some of the surface's elements may be on no board, to stand for the frames between boards."""

    @model_validator(mode="after")
    def _every_table_is_sound(self) -> Self:
        """Checked here, so that a rehearsal on `sim`, which builds no driver, finds a mistyped key too."""
        problems = []
        for name in self.boards:
            try:
                if not re.fullmatch(r"[\w-]+", name):
                    raise InputError(f"a board's name is made of letters, digits, _ and -, got {name!r}.")
                self.place(name)
                if (driver := self.table(name).get("driver")) in (None, "boards"):
                    raise InputError(f"boards.{name}.driver should name the driver of one board.")
                if is_installed("surface", driver):
                    self.driver_options(name)
            except InputError as error:
                problems.append(error.cause.replace("config: ", ""))
        if problems:
            raise ValueError("\n".join(problems))
        return self

    def table(self, name: str) -> dict[str, Any]:
        """Return a board's keys over the common ones. Its own address replaces a common one of either kind."""
        own = self.boards[name]
        hidden = _ADDRESSES if any(key in own for key in _ADDRESSES) else ()
        return {key: value for key, value in self.common.items() if key not in hidden} | own

    def place(self, name: str) -> Place:
        keys = {key: value for key, value in self.table(name).items() if key in Place.model_fields}
        return validated(Place, keys, "config", f"boards.{name}.")

    def driver(self, name: str) -> Any:
        return surface_driver(self.table(name)["driver"], f"devices.surface.boards.{name}.driver")

    def driver_options(self, name: str) -> BaseModel:
        schema: type[BaseModel] = self.driver(name).Options
        table = self.table(name)
        keys = {key: table[key] for key in table if key != "driver" and key not in Place.model_fields}
        return validated(schema, keys, "config", f"boards.{name}.")


@dataclass(frozen=True)
class Member:
    """One board of a surface.

    Attributes:
        row, column: The place of its top left element on the surface.
        context: What its driver is told: its own name, size and groups.
    """

    name: str
    driver: str
    options: BaseModel
    row: int
    column: int
    context: DeviceContext

    @property
    def window(self) -> tuple[slice, slice]:
        return np.s_[
            self.row : self.row + self.context.rows, self.column : self.column + self.context.columns
        ]


def lay_out(options: BoardsOptions, surface: DeviceContext) -> list[Member]:
    """Return the boards, or raise InputError unless they lie side by side and fill the surface."""
    places = {name: options.place(name) for name in options.boards}
    members = [_member(name, places, options, surface) for name in places]
    owners = np.full((surface.rows, surface.columns), -1)
    for index, member in enumerate(members):
        if (other := owners[member.window].max()) >= 0:
            raise InputError(
                f"devices.{member.context.name} overlaps the board {members[other].name}.",
                "Give each board the `row` and `column` of its top left element, counted from 0.",
            )
        owners[member.window] = index
    if owners.min() < 0 and not options.allow_gaps:
        row, column = np.argwhere(owners < 0)[0]
        raise InputError(
            f"devices.{surface.name}: {(owners < 0).sum()} elements are on no board, "
            f"the first in row {row}, column {column}.",
            "Check surface.rows, surface.columns and each board's place. If that is meant, set allow_gaps = true.",
        )
    return members


def _member(name: str, places: dict[str, Place], options: BoardsOptions, surface: DeviceContext) -> Member:
    place, label = places[name], f"{surface.name}.boards.{name}"
    spans = {
        other: range(other.column, other.column + _width(other, places, surface)) for other in places.values()
    }
    below = [other.row for other in spans if other.row > place.row and set(spans[other]) & set(spans[place])]
    rows, columns = place.rows or max(min([surface.rows, *below]) - place.row, 1), len(spans[place])
    if place.row + rows > surface.rows or place.column + columns > surface.columns:
        raise InputError(
            f"devices.{label} reaches row {place.row + rows - 1} and column {place.column + columns - 1}, "
            f"but the surface has {surface.rows} rows and {surface.columns} columns, counted from 0.",
            "surface.rows and surface.columns give the size of all boards together.",
        )
    own = options.driver_options(name)
    down = _group_on_board(surface.group_rows, place.row, rows)
    across = _group_on_board(surface.group_columns, place.column, columns)
    cut = down < min(surface.group_rows, rows) or across < min(surface.group_columns, columns)
    if cut and getattr(own, "value_per", None) == "group":
        raise InputError(
            f"devices.{label} has one value for each group, but it begins in the middle of one.",
            "Choose surface.group_rows and surface.group_columns that divide its `row` and `column`.",
        )
    context = replace(surface, name=label, rows=rows, columns=columns, group_rows=down, group_columns=across)
    return Member(name, options.table(name)["driver"], own, place.row, place.column, context)


def _width(place: Place, places: dict[str, Place], surface: DeviceContext) -> int:
    beside = [
        other.column for other in places.values() if other.row == place.row and other.column > place.column
    ]
    return place.columns or max(min([surface.columns, *beside]) - place.column, 1)


def _group_on_board(group: int, start: int, size: int) -> int:
    """Return the length of the runs, from a board's edge, within which the surface's groups keep one state."""
    return size if start // group == (start + size - 1) // group else math.gcd(group, start)
