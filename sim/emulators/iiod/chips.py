"""The transceiver chips: their settings at power-up, and the values that their drivers accept."""

import errno
from abc import ABC, abstractmethod
from functools import partial

from sim.emulators.iiod.tree import Attribute, Channel, IioDevice, RefusalError, stored, within

_MODES = ("manual", "slow_attack", "fast_attack", "hybrid")


class Chip(ABC):
    """Pairs are indexed by whether they transmit: `lo_hz[True]` is the transmit LO.

    Attributes:
        tunings: How often an LO or the rate has been written.
        bandwidths_hz: The analogue filters' widths; None on a chip whose profile sets its filters.
        tracking: Whether quadrature tracking is on, and moves the receive chains' phases.
    """

    adc_bits: int
    dac_bits: int
    rx_step_db: float
    tx_step_db: float
    least_tx_gain_db: float

    def __init__(self, chains: int, rate_hz: int, lo_range_hz: tuple[int, int]) -> None:
        self.chains = chains
        self.rate_hz = rate_hz
        self.lo_range_hz = lo_range_hz
        self.lo_hz = [2_400_000_000, 2_450_000_000]
        self.lo_off = [False, False]
        self.gains_db = [[self.rx_gain_range_db()[1]] * chains, [-10.0] * chains]
        self.modes = ["slow_attack"] * chains
        self.tunings = 0
        self.bandwidths_hz: list[int] | None = None
        self.tracking = False

    @abstractmethod
    def rx_gain_range_db(self) -> tuple[float, float]: ...

    @abstractmethod
    def device(self, name: str) -> IioDevice: ...

    def _chains(self, transmit: bool, shared: dict[str, Attribute]) -> list[Channel]:
        return [
            Channel(f"voltage{chain}", transmit, self._gain_controls(transmit, chain) | shared)
            for chain in range(self.chains)
        ]

    def _gain_controls(self, transmit: bool, chain: int) -> dict[str, Attribute]:
        gains = self.gains_db[transmit]
        gain = Attribute(lambda: f"{gains[chain]:.6f} dB", partial(self._set_gain, transmit, chain))
        mode = Attribute(lambda: self.modes[chain], partial(self._set_mode, chain))
        return {"hardwaregain": gain} if transmit else {"hardwaregain": gain, "gain_control_mode": mode}

    def _set_gain(self, transmit: bool, chain: int, text: str) -> None:
        if not transmit and self.modes[chain] != "manual":
            raise RefusalError(errno.EOPNOTSUPP)
        low, high = (self.least_tx_gain_db, 0) if transmit else self.rx_gain_range_db()
        step = self.tx_step_db if transmit else self.rx_step_db
        self.gains_db[transmit][chain] = round(within(text, low, high) / step) * step

    def _set_mode(self, chain: int, text: str) -> None:
        if text not in _MODES:
            raise RefusalError
        self.modes[chain] = text

    def _set_lo(self, sides: tuple[bool, ...], text: str) -> None:
        for transmit in sides:
            self.lo_hz[transmit] = int(within(text, *self.lo_range_hz)) // 2 * 2
        self.tunings += 1
        low, high = self.rx_gain_range_db()
        self.gains_db[False][:] = [min(max(gain, low), high) for gain in self.gains_db[False]]


class Ad936x(Chip):
    adc_bits = dac_bits = 12
    rx_step_db, tx_step_db, least_tx_gain_db = 1.0, 0.25, -89.75

    def __init__(self, chains: int, stock_pluto: bool) -> None:
        reach = (325_000_000, 3_800_000_000) if stock_pluto else (70_000_000, 6_000_000_000)
        super().__init__(chains, 30_720_000, reach)
        self._filtering = False
        self._filter = stored("")
        self.bandwidths_hz = self._bandwidths_hz = [18_000_000, 18_000_000]
        self._widest_hz = 20_000_000 if stock_pluto else 56_000_000
        self.tracking = True

    def rx_gain_range_db(self) -> tuple[float, float]:
        bands = ((1.3e9, -1, 73), (4e9, -3, 71), (6e9, -10, 62))
        return next((low, high) for top, low, high in bands if self.lo_hz[False] <= top)

    def device(self, name: str) -> IioDevice:
        rate = Attribute(lambda: self.rate_hz, self._set_rate)
        channels = [Channel("out", False, {"voltage_filter_fir_en": self._filter_switch()})]
        for transmit in (False, True):
            shared = {"sampling_frequency": rate, "rf_bandwidth": self._bandwidth(transmit)}
            if not transmit:
                shared["quadrature_tracking_en"] = Attribute(lambda: int(self.tracking), self._set_tracking)
            channels += self._chains(transmit, shared)
            channels.append(self._synthesiser(transmit))
        attributes = {
            "filter_fir_config": self._filter,
            "tx_path_rates": Attribute(self._path_rates),
            "multichip_sync": stored("0"),
            "ensm_mode": stored("fdd"),
        }
        return IioDevice(name, channels, attributes)

    def _bandwidth(self, transmit: bool) -> Attribute:
        def set_width(text: str) -> None:
            if self.lo_off[True]:  # the transmitter's calibration, which follows, needs its LO
                raise RefusalError(errno.EFAULT)
            self._bandwidths_hz[transmit] = min(int(within(text, 0, 2**32)), self._widest_hz)

        return Attribute(lambda: self._bandwidths_hz[transmit], set_width)

    def _set_tracking(self, text: str) -> None:
        self.tracking = bool(within(text, 0, 1))

    def _synthesiser(self, transmit: bool) -> Channel:
        def power_down(text: str) -> None:
            self.lo_off[transmit] = bool(within(text, 0, 1))

        attributes = {
            "powerdown": Attribute(lambda: int(self.lo_off[transmit]), power_down),
            "frequency": Attribute(lambda: self.lo_hz[transmit], partial(self._set_lo, (transmit,))),
            "frequency_available": Attribute(lambda: "[{} 1 {}]".format(*self.lo_range_hz)),
        }
        return Channel(f"altvoltage{transmit:d}", True, attributes, "TX_LO" if transmit else "RX_LO")

    def _filter_switch(self) -> Attribute:
        def switch(text: str) -> None:
            wanted = bool(within(text, 0, 1))
            if not (self._filter.read() if wanted else self.rate_hz >= 2_083_333):
                raise RefusalError
            self._filtering = wanted

        return Attribute(lambda: int(self._filtering), switch)

    def _set_rate(self, text: str) -> None:
        # Only the FIR filter's decimation gets the rate below what the ADC's clock allows.
        self.rate_hz = int(within(text, 520_833 if self._filtering else 2_083_333, 61_440_000))
        self.tunings += 1

    def _path_rates(self) -> str:
        ratios = {"BBPLL": 64, "DAC": 8, "T2": 4, "T1": 2, "TF": 1, "TXSAMP": 1}
        return " ".join(f"{stage}:{ratio * self.rate_hz}" for stage, ratio in ratios.items())


class Adrv9009(Chip):
    """One LO serves both directions, and the rate is the loaded profile's."""

    adc_bits, dac_bits = 16, 14
    rx_step_db, tx_step_db, least_tx_gain_db = 0.5, 0.05, -41.95

    def __init__(self, profile_rate_hz: int) -> None:
        super().__init__(2, profile_rate_hz, (70_000_000, 6_000_000_000))
        self.lo_hz[True] = self.lo_hz[False]

    def rx_gain_range_db(self) -> tuple[float, float]:
        return 0, 30

    def device(self, name: str) -> IioDevice:
        fixed = {
            "sampling_frequency": Attribute(lambda: self.rate_hz),
            "rf_bandwidth": Attribute(lambda: self.rate_hz * 4 // 5),
        }
        lo = Attribute(lambda: self.lo_hz[False], partial(self._set_lo, (False, True)))
        channels = [*self._chains(False, fixed), *self._chains(True, fixed)]
        channels.append(Channel("altvoltage0", True, {"frequency": lo}, "TRX_LO"))
        return IioDevice(name, channels, {"ensm_mode": stored("radio_on"), "multichip_sync": stored("0")})
