"""The server that drives OpenRIS tiles (J. Rains, github.com/jimrains/OpenRIS), as its TCP port shows it."""

import re
from collections.abc import Mapping
from typing import Any

from sim.emulators.faults import SerialFaults
from sim.emulators.panel import Panel
from sim.emulators.ports import LoopbackPort
from sim.emulators.serial_board import SerialBoard

PACKET_BYTES = 1025
SIDE = 16
BITS = 2 * SIDE * SIDE  # each element has one for each polarisation


def is_openris(table: Mapping[str, Any], panel: Panel) -> bool:
    """Return whether a `serial` table speaks to an OpenRIS tile: a two-digit number, answered by `a`."""
    tile = re.fullmatch(r"\d\d", table["prefix"]) and (panel.rows, panel.columns) == (SIDE, SIDE)
    return bool(tile) and table["reply"] == "a" and table["packing"] == "decimal"


class OpenRisServer(SerialBoard):
    """It never joins packets, so one of any other length meets silence. The room has the first polarisation."""

    def __init__(self, tiles: Mapping[int, Panel], faults: SerialFaults) -> None:
        self._socket = LoopbackPort()
        super().__init__(list(tiles.values()), self._socket, faults)
        self._tiles = tiles

    def _banner(self) -> bytes:
        return b""

    def _forget(self) -> None:
        """Nothing outlasts a packet."""

    def _half_frame(self) -> bytes:
        return b"010 0 0"

    def _receive(self, data: bytes) -> None:
        for start in range(0, len(data) - PACKET_BYTES + 1, PACKET_BYTES):
            tile, fields = (
                data[start : start + 2],
                re.findall(rb"[^\s;]+", data[start + 2 : start + PACKET_BYTES]),
            )
            if len(fields) < BITS or not all(map(bytes.isdigit, [tile, *fields])):
                self._socket.write(b"b")
                self._socket.hang_up()
                return
            if panel := self._tiles.get(int(tile)):
                self._offer(panel, [int(field != b"0") for field in fields[::2]], b"a", b"a")
            else:  # the server cannot tell that no tile is on those pins
                self._say(b"a")
