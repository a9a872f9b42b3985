"""Where each element of a board ends up, once the board hangs in the room."""

import threading

import numpy as np

from sim.room import Room

_ONE_AT_A_TIME = threading.Lock()  # each board has its own thread, and changes only its part of the surface


class Panel:
    """The elements behind an emulated board.

    Args:
        mounted: The board's rows and columns as it hangs.
        first: The number, on the whole surface, of the element at its top left.
        stride: The whole surface's columns.

    Attributes:
        rows, columns: Those of the upright board. A quarter turn swaps them in the room.
        hung: The row and the column in which each of the upright board's elements hangs, within the board.
    """

    def __init__(
        self,
        room: Room,
        mounted: tuple[int, int],
        rotation_deg: int,
        mirrored: bool,
        first: int = 0,
        stride: int | None = None,
    ) -> None:
        self._room = room
        self.rows, self.columns = mounted[::-1] if rotation_deg % 180 else mounted
        row, column = np.divmod(np.arange(self.rows * self.columns), self.columns)
        height, width = self.rows, self.columns
        if mirrored:
            column = width - 1 - column
        for _ in range(rotation_deg // 90):  # a turn to the right takes the top row to the right-hand column
            row, column, height, width = column, height - 1 - row, width, height
        self.hung = list(zip(row.tolist(), column.tolist(), strict=True))
        self._places = first + row * (stride or width) + column

    def show(self, states: list[int]) -> None:
        """Set the elements, given row by row in the board's own numbering."""
        with _ONE_AT_A_TIME:
            surface = np.array(self._room.states)
            surface[self._places] = states
            self._room.set_states(surface)

    def clear(self) -> None:
        self.show([0] * len(self._places))
