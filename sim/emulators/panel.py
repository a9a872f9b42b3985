"""Where each element of a board ends up, once the board hangs in the room."""

import numpy as np

from sim.room import Room


class Panel:
    """The elements behind an emulated board.

    Attributes:
        rows, columns: Those of the upright board. A quarter turn swaps them in the room.
    """

    def __init__(self, room: Room, mounted: tuple[int, int], rotation_deg: int, mirrored: bool) -> None:
        self._room = room
        self.rows, self.columns = mounted[::-1] if rotation_deg % 180 else mounted
        row, column = np.divmod(np.arange(self.rows * self.columns), self.columns)
        height, width = self.rows, self.columns
        if mirrored:
            column = width - 1 - column
        for _ in range(rotation_deg // 90):  # a turn to the right takes the top row to the right-hand column
            row, column, height, width = column, height - 1 - row, width, height
        self._places = row * width + column

    def show(self, states: list[int]) -> None:
        """Set the elements, given row by row in the board's own numbering."""
        mounted = np.empty(len(self._places), np.int64)
        mounted[self._places] = states
        self._room.set_states(mounted)

    def clear(self) -> None:
        self.show([0] * len(self._places))
