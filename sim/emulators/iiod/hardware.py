"""A board as it comes up: its chips, and the FPGA cores that feed and read them."""

from typing import Literal, TypeAlias

import numpy as np

from controller.shapes import ComplexArray
from sim.emulators.iiod.chips import Ad936x, Adrv9009, Chip
from sim.emulators.iiod.tree import Attribute, Channel, IioDevice, RefusalError, within

Source: TypeAlias = Literal["buffer", "tones", "zeros"]

CHANNELS = {
    "pluto": 1,
    "ad9364": 1,
    "ad9361": 2,
    "fmcomms5": 4,
    "adrv9009": 2,
    "adrv9009_zu11eg": 4,
    "fmcomms8": 8,
}


class DacCore:
    """Feeds some channels from a buffer, from its test tones (two each for I and Q), or with zeros."""

    def __init__(self, channels: range, tones_on: bool) -> None:
        self.channels = channels
        self.source: Source = "tones" if tones_on else "zeros"
        self._tones = [
            {"scale": 0.25, "frequency": 100_000.0, "phase": 0.0 if index & 2 else 90_000.0}
            for index in range(4 * len(channels))
        ]

    def tones(self, rate_hz: float, count: int) -> ComplexArray:
        """Return a period of the tones as fractions of full scale, each moved to a frequency that fits it."""
        samples = np.zeros((len(self.channels), count), complex)
        for index, tone in enumerate(self._tones):
            if tone["scale"]:
                turns = round(tone["frequency"] / rate_hz * count) * np.arange(count) / count
                wave = tone["scale"] * np.sin(2 * np.pi * (turns + tone["phase"] / 360_000))
                samples[index // 4] += 1j * wave if index & 2 else wave
        return samples

    def tone_channels(self) -> list[Channel]:
        switch = Attribute(lambda: int(self.source == "tones"), self._switch)
        tops = {"scale": 1, "frequency": 1e9, "phase": 360_000}
        return [
            Channel(
                f"altvoltage{index}",
                True,
                {"raw": switch} | {key: _setting(tone, key, top) for key, top in tops.items()},
                f"TX{index // 4 + 1}_{'IQ'[index // 2 % 2]}_F{index % 2 + 1}",
            )
            for index, tone in enumerate(self._tones)
        ]

    def _switch(self, text: str) -> None:
        self.source = "tones" if within(text, 0, 1) else "zeros"


def _setting(tone: dict[str, float], key: str, top: float) -> Attribute:
    digits = 6 if key == "scale" else 0
    return Attribute(lambda: f"{tone[key]:.{digits}f}", lambda text: tone.update({key: within(text, 0, top)}))


class Hardware:
    """Everything that a loss of power resets. Channel c is chain c % 2 of chip c // 2.

    Attributes:
        devices: By IIO id.
        adc, dac: The ids of the two devices that stream.
        divisors: The further division of the rate in the FPGA, for receiving and for transmitting.
        kernel_buffers: How many blocks a receive buffer fills ahead of its reader.
    """

    def __init__(self, board: str, profile_rate_hz: int, tones_on: bool) -> None:
        self.channels = count = CHANNELS[board]
        self.divisors = [1, 1]
        self.kernel_buffers = 4
        self.chips: list[Chip]
        self.cores = [DacCore(range(count), tones_on)]
        inputs = [f"voltage{index}" for index in range(2 * count)]
        if board.startswith("adrv") or board == "fmcomms8":
            self.chips = [Adrv9009(profile_rate_hz) for _ in range(count // 2)]
            chips = ["adrv9009-phy", "adrv9009-phy-b", "adrv9009-phy-c", "adrv9009-phy-d"]
            adc, dac = "axi-adrv9009-rx-hpc", "axi-adrv9009-tx-hpc"
            inputs = [f"voltage{channel}_{part}" for channel in range(count) for part in "iq"]
        else:
            self.chips = [Ad936x(min(count, 2), board == "pluto") for _ in range((count + 1) // 2)]
            chips, adc, dac = ["ad9361-phy", "ad9361-phy-B"], "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
        devices = [chip.device(name) for chip, name in zip(self.chips, chips, strict=False)]
        if board == "fmcomms5":
            adc = "cf-ad9361-A"
            self.cores = [DacCore(range(2), tones_on), DacCore(range(2, 4), tones_on)]
            devices += [
                IioDevice("cf-ad9361-B", []),
                IioDevice("cf-ad9361-dds-core-B", self.cores[1].tone_channels()),
            ]
        outputs = [f"voltage{index}" for index in range(2 * count)]
        devices.append(IioDevice(adc, self._stream(inputs, False, self.chips[0].adc_bits)))
        devices.append(IioDevice(dac, self._stream(outputs, True, 16) + self.cores[0].tone_channels()))
        self.devices = {f"iio:device{index}": device for index, device in enumerate(devices)}
        *_, self.adc, self.dac = self.devices

    def _stream(self, names: list[str], transmit: bool, bits: int) -> list[Channel]:
        def divide(text: str) -> None:
            ratio = self.chips[0].rate_hz / within(text, 1, 1e10)
            if ratio not in (1, 8):
                raise RefusalError
            self.divisors[transmit] = int(ratio)

        rate = Attribute(lambda: self.chips[0].rate_hz // self.divisors[transmit], divide)
        return [
            Channel(name, transmit, {"sampling_frequency": rate}, scan=(index, f"le:S{bits}/16>>0"))
            for index, name in enumerate(names)
        ]
