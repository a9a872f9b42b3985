"""Between a board's 16-bit words and the room's antennas: converters, gains and cables."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from controller.shapes import ComplexArray, RealArray
from sim.emulators.iiod import filters
from sim.emulators.iiod.hardware import Hardware
from sim.room import Room

TONE_PERIOD = 1000
LO_CAPTURE_HZ = 1e3
OFF_CHANNEL = 1e-9  # a mistuned transmitter is on air, though no receiver hears it
AGC_TARGET = 0.25  # of full scale
TRACKING_RAD = (
    0.03  # how far quadrature tracking has moved a chain at each capture, rms; no source gives a level
)
ISOLATION_DB = 45.0  # from a radio's transmitter to its own receiver
STRAY_CALIBRATION_DBM = 4.0  # the full scale of a transmitter that no table describes
GAP_SAMPLES = 1237  # lost between two blocks of one buffer


@dataclass(frozen=True)
class Cabling:
    """Which of a board's channels go to a device's antennas.

    Attributes:
        link: "transmitter", or a receiver's name in the room.
        calibration_dbm: The true power of a full-scale tone at the antenna, at a gain of 0 dB.
    """

    link: str
    channels: tuple[int, ...]
    calibration_dbm: float
    loopback_channel: int | None = None


@dataclass(frozen=True)
class RadioPath:
    """The room, and the one carrier and sample rate that it carries."""

    room: Room
    carrier_hz: float
    sample_rate_hz: float


class ChipFrontEnd:
    """The analogue side of one board.

    Attributes:
        chip_phases: Whether the chips after the first turn with each tuning.
    """

    def __init__(
        self, hardware: Hardware, air: RadioPath, cabling: Sequence[Cabling], rng: np.random.Generator
    ) -> None:
        self._hardware = hardware
        self._air = air
        self._cabling = cabling
        self._rng = rng
        self._phase_seed = int(rng.integers(2**32))
        self._buffer: ComplexArray | None = None
        self._radiating = False
        self.chip_phases = False
        self.receives_only = receives_only(cabling)

    def play(self, data: bytes | None, words: list[int]) -> None:
        """Load the transmit buffer, whose samples hold the given words: I0 is word 0, Q0 word 1, and so on."""
        self._buffer = None
        if data:
            dropped = 16 - self._hardware.chips[0].dac_bits
            given = np.frombuffer(data, "<i2").reshape(-1, len(words)) >> dropped << dropped
            parts = np.zeros((len(given), 2 * self._hardware.channels))
            parts[:, words] = given / 32_768
            self._buffer = parts.view(np.complex128).T
        self.radiate()

    def radiate(self) -> None:
        """Tell the room what the transmit antennas send now. The greatest attenuation is not silence."""
        for cabling in self._cabling:
            if cabling.link == "transmitter":
                samples = self._dac_output()
                if samples is not None and samples[list(cabling.channels)].any():
                    sent = [self._sent(cabling.calibration_dbm, n, samples[n]) for n in cabling.channels]
                    self._air.room.transmit(np.array(sent))
                    self._radiating = True
                else:
                    self.go_dark()

    @property
    def emitting(self) -> bool:
        """Whether a signal leaves any transmit port, on any frequency, be it cabled to an antenna or not."""
        samples, chips = self._dac_output(), self._hardware.chips
        return samples is not None and any(
            row.any() and not chips[channel // 2].lo_off[True] for channel, row in enumerate(samples)
        )

    def go_dark(self) -> None:
        if self._radiating:
            self._air.room.transmit(None)
        self._radiating = False

    def recorder(self, count: int, words: list[int], block_bytes: int) -> Callable[[], bytes]:
        """Return a function that records the next `count` samples of the given words.

        The kernel cuts a longer buffer than `block_bytes` into blocks, and samples are lost between them.
        """
        wanted = {word // 2 for word in words}
        inputs = []
        for cabling in self._cabling:
            loopback = cabling.loopback_channel in wanted
            channels = [*cabling.channels, *([cabling.loopback_channel or 0] if loopback else [])]
            if cabling.link != "transmitter" and wanted.intersection(channels):
                inputs.append((cabling, channels, self._air.room.listen(cabling.link, loopback=loopback)))
        unbroken = max(block_bytes // (2 * len(words)), 1)
        span = count + (count - 1) // unbroken * GAP_SAMPLES
        kept = slice(None) if span == count else np.arange(span) % (unbroken + GAP_SAMPLES) < unbroken
        held: dict[str, ComplexArray] = {}  # what each link's filters still hold

        def record() -> bytes:
            block = np.zeros((count, self._hardware.channels, 2), "<i2")
            for cabling, channels, listener in inputs:
                if cabling.link in held:
                    signals = np.hstack([held[cabling.link], listener.read(span)])
                else:
                    signals = listener.read(span + filters.TAPS - 1)
                held[cabling.link] = signals[:, span:].copy()
                for channel, signal in zip(channels, signals, strict=True):
                    block[:, channel] = self._digitise(
                        cabling, channel, self._received(channel, signal)[kept]
                    )
            samples = block.reshape(count, -1)
            return (samples if len(words) == samples.shape[1] else samples[:, words]).tobytes()

        return record

    def _dac_output(self) -> ComplexArray | None:
        hardware, buffer = self._hardware, self._buffer
        if all(core.source == "buffer" for core in hardware.cores):
            return buffer
        count = TONE_PERIOD if buffer is None else buffer.shape[1]
        output = np.zeros((hardware.channels, count), complex)
        for core in hardware.cores:
            if core.source == "tones":
                output[core.channels] = core.tones(hardware.chips[0].rate_hz, count)
            elif core.source == "buffer" and buffer is not None:
                output[core.channels] = buffer[core.channels]
        return output

    def _sent(self, calibration_dbm: float, channel: int, period: ComplexArray) -> ComplexArray:
        chip = self._hardware.chips[channel // 2]
        amplitude = _root_watts(calibration_dbm + chip.gains_db[True][channel % 2]) * self._turn(
            channel, True
        )
        if widths_hz := self._widths_hz(channel, True):
            period = filters.transmitted(period, *widths_hz, chip.rate_hz)
        return period * (amplitude if self._tuned(channel, True) else amplitude * OFF_CHANNEL)

    def _received(self, channel: int, signal: ComplexArray) -> ComplexArray:
        """Return a stream after the chain's analogue part. It is shorter by what the filters hold."""
        chip = self._hardware.chips[channel // 2]
        # The room carries the bench's transmitter. Any other is heard only by its own radio.
        if self.receives_only and self._tuned(channel, True) and (stray := self._dac_output()) is not None:
            leaked = self._sent(STRAY_CALIBRATION_DBM - ISOLATION_DB, channel, stray[channel])
            signal = signal + np.resize(leaked, len(signal))
        if chip.tracking:
            signal = signal * np.exp(1j * self._rng.normal(0, TRACKING_RAD))
        if widths_hz := self._widths_hz(channel, False):
            return filters.received(signal, *widths_hz, chip.rate_hz)
        return signal[filters.TAPS // 2 : -(filters.TAPS // 2)]

    def _widths_hz(self, channel: int, transmit: bool) -> tuple[int, int] | None:
        """Return the analogue bandwidths of a channel's chip and of the first chip."""
        own, first = self._hardware.chips[channel // 2].bandwidths_hz, self._hardware.chips[0].bandwidths_hz
        return (own[transmit], first[transmit]) if own and first else None

    def _digitise(self, cabling: Cabling, channel: int, signal: ComplexArray) -> RealArray:
        """Return the ADC's counts, shape (samples, 2)."""
        chip = self._hardware.chips[channel // 2]
        if not self._tuned(channel, False):
            deviation = np.sqrt(self._air.room.noise_power_w(cabling.link) / 2)
            signal = self._rng.normal(0, deviation, 2 * len(signal)).view(np.complex128)
        if chip.modes[channel % 2] != "manual":
            fill = max(np.abs(signal).max() / _root_watts(cabling.calibration_dbm), 1e-12)
            ideal_db = np.floor(20 * np.log10(AGC_TARGET / fill))
            chip.gains_db[False][channel % 2] = float(np.clip(ideal_db, *chip.rx_gain_range_db()))
        top = 1 << chip.adc_bits - 1
        clips_at = _root_watts(cabling.calibration_dbm - chip.gains_db[False][channel % 2])
        counts = (signal * (top / clips_at * self._turn(channel, False))).astype(np.complex128, copy=False)
        parts = counts.view(np.float64).reshape(-1, 2)
        return np.clip(np.rint(parts, out=parts), -top, top - 1, out=parts)

    def _tuned(self, channel: int, transmit: bool) -> bool:
        chip = self._hardware.chips[channel // 2]
        rate_hz = chip.rate_hz / self._hardware.divisors[transmit]
        near = abs(chip.lo_hz[transmit] - self._air.carrier_hz) <= LO_CAPTURE_HZ
        return near and not chip.lo_off[transmit] and abs(rate_hz - self._air.sample_rate_hz) <= 1

    def _turn(self, channel: int, transmit: bool) -> complex:
        index = channel // 2
        if not (self.chip_phases and index):
            return 1
        draw = np.random.default_rng([self._phase_seed, index, transmit, self._hardware.chips[index].tunings])
        return complex(np.exp(2j * np.pi * draw.random()))


class BlockQueue:
    """A receive buffer's kernel blocks. All fill at once, and each again only when its reader hands it back."""

    def __init__(self, record: Callable[[], bytes], blocks: int) -> None:
        self._record = record
        self._blocks = blocks
        self.filled = deque(record() for _ in range(blocks))

    def take(self) -> bytes:
        if len(self.filled) < self._blocks:
            self.filled.append(self._record())
        return self.filled.popleft()


def receives_only(cabling: Sequence[Cabling]) -> bool:
    return all(cables.link != "transmitter" for cables in cabling)


def _root_watts(power_dbm: float) -> float:
    return float(10 ** (power_dbm / 20 - 1.5))
