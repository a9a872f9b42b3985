"""An emulated instrument's RF output."""

import math
from collections.abc import Mapping
from typing import Any

from controller.config.schema import Config
from sim.emulators.faults import InstrumentFaults
from sim.instruments import put_tone
from sim.room import Room

BOOT_HZ = 1e9
BOOT_DBM = -30.0
_ELSEWHERE_DBM = -300.0  # on another frequency the tone is on air, but the meter cannot hear it


class Output:
    """A tone from the room's first antenna.

    Attributes:
        headers: The setting that each of the table's headers stands for.
    """

    def __init__(self, room: Room, config: Config, table: Mapping[str, Any]) -> None:
        self._room, self._config, self._gain_db = room, config, table["gain_db"]
        self.headers = {table[key].upper().lstrip(":"): key for key in ("frequency", "level", "output")}
        self.settings = {"frequency": BOOT_HZ, "level": BOOT_DBM, "output": 0.0}

    def reset(self, on: bool) -> None:
        self.settings = {"frequency": BOOT_HZ, "level": BOOT_DBM, "output": float(on)}
        self._radiate()

    def get(self, header: str) -> str:
        key = self.headers[header]
        return f"{self.settings[key]:.0f}" if key == "output" else f"{self.settings[key]:+.11E}"

    def set(self, header: str, argument: str, faults: InstrumentFaults) -> None:
        """Raise ValueError if the argument is no number."""
        key, value = self.headers[header], float({"ON": "1", "OFF": "0"}.get(argument, argument))
        if not math.isfinite(value):
            raise ValueError(argument)
        if key == "level":
            value = min(max(value, faults.level_range_dbm[0]), faults.level_range_dbm[1])
        elif key == "output":
            value = float(bool(value or (faults.stuck_on and self.settings[key])))
        self.settings[key] = value
        self._radiate()

    def _radiate(self) -> None:
        tuned = abs(self.settings["frequency"] - self._config.radio.carrier_hz) <= 1
        power_dbm = self.settings["level"] + self._gain_db if tuned else _ELSEWHERE_DBM
        put_tone(self._room, self._config, power_dbm if self.settings["output"] else None)
