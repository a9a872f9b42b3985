"""An instrument's RF output. It is switched on only after its level and frequency have been read back."""

import math
from collections.abc import Callable

from controller.bench.interfaces import DeviceContext, Settings
from controller.errors import DeviceError, InputError
from controller.model.units import watts_to_dbm
from drivers.scpi.link import Refusal, Reply
from drivers.scpi.options import SourceOptions

LEVEL_TOLERANCE_DB = 0.051  # half of the coarsest usual step
FREQUENCY_TOLERANCE = 1e-6


class Source:
    def __init__(
        self,
        options: SourceOptions,
        context: DeviceContext,
        send: Callable[[str], None],
        ask: Callable[[str], Reply],
    ) -> None:
        self._options, self._context, self._send, self._ask = options, context, send, ask
        self.off_command = f"{options.output} 0"
        self.power_dbm: float | None = None
        """The power at the antenna, while the output should be on."""
        self._carrier_hz = context.carrier_hz

    def settings(self) -> Settings:
        return {"carrier_hz": self._carrier_hz, "gain_db": self._options.gain_db}

    def check_limit(self, power_dbm: float) -> None:
        ceiling_dbm = watts_to_dbm(self._context.max_power_w)
        if not (math.isfinite(power_dbm) and power_dbm <= ceiling_dbm + 1e-6):
            raise InputError(
                f"{self._context.name}: {power_dbm:g} dBm was asked for, and the config allows {ceiling_dbm:g}.",
                "Raise design.power_dbm, within safety.max_power_dbm.",
            )

    def forget(self) -> None:
        """Leave the output off from the next connection on."""
        self.power_dbm = None

    def restore(self) -> None:
        """Bring a new connection's instrument to the carrier, and back on air if it should be."""
        if self.power_dbm is not None:
            self.switch_on(self.power_dbm)
        else:
            self.switch_off()
            self._tune()

    def switch_on(self, power_dbm: float) -> None:
        self.switch_off()
        self._tune()
        # Rounded down, so that it never passes the limit.
        level_dbm = math.floor(100 * (power_dbm - self._options.gain_db) + 1e-6) / 100
        self._send(f"{self._options.level} {level_dbm:.2f}")
        self._check_level(power_dbm)
        self._send(f"{self._options.output} 1")
        if not self._is_on():
            raise Refusal(f"{self._context.name}: the output did not switch on.", "Check its display.")
        self.power_dbm = power_dbm

    def switch_off(self) -> None:
        self._send(self.off_command)
        if self._is_on():
            raise Refusal(f"{self._context.name}: the output did not switch off.", "Switch it off by hand.")

    def verify(self) -> None:
        if self.power_dbm is None:
            return
        if not self._is_on():
            raise Refusal(f"{self._context.name}: the output has gone off.", "Leave its front panel alone.")
        self._check_frequency()
        self._check_level(self.power_dbm)

    def _tune(self) -> None:
        self._send(f"{self._options.frequency} {self._context.carrier_hz:.0f}")
        self._check_frequency()

    def _check_frequency(self) -> None:
        wanted, self._carrier_hz = self._context.carrier_hz, self._number(self._options.frequency)
        if not math.isclose(self._carrier_hz, wanted, rel_tol=FREQUENCY_TOLERANCE):
            raise Refusal(
                f"{self._context.name}: the frequency reads back as {self._carrier_hz:g} Hz, not {wanted:g}.",
                "Check that the instrument reaches radio.carrier_hz.",
            )

    def _check_level(self, power_dbm: float) -> None:
        wanted, held = power_dbm - self._options.gain_db, self._number(self._options.level)
        if not abs(held - wanted) <= LEVEL_TOLERANCE_DB:
            raise Refusal(
                f"{self._context.name}: the level reads back as {held:g} dBm, not {wanted:g}.",
                "Check the instrument's range, unit and level limit. For a lower power, add a pad and give gain_db.",
            )

    def _is_on(self) -> bool:
        return self._number(self._options.output) != 0

    def _number(self, header: str) -> float:
        text = self._ask(f"{header}?").text
        try:
            return float({"ON": "1", "OFF": "0"}.get(text.upper(), text))
        except ValueError:
            raise DeviceError(
                f"{self._context.name} answered {header}? with {text[:40]!r}, which is no number."
            ) from None
