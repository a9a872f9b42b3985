"""What differs from one supported board to the next."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

BoardName: TypeAlias = Literal[
    "pluto", "ad9364", "ad9361", "fmcomms5", "adrv9009", "adrv9009_zu11eg", "fmcomms8"
]


@dataclass(frozen=True)
class Family:
    """A kind of transceiver chip.

    Attributes:
        rx_lo, tx_lo: The channels that hold the LOs' frequencies.
        dac_bits: How many of a sample's 16 bits reach the DAC.
        tunable: Whether the sample rate and the filters can be set, or come from a profile.
    """

    rx_lo: str
    tx_lo: str
    dac_bits: int
    least_tx_gain_db: float
    tx_step_db: float
    rx_step_db: float
    tunable: bool


AD936X = Family("altvoltage0", "altvoltage1", 12, -89.75, 0.25, 1.0, tunable=True)
ADRV9009 = Family("altvoltage0", "altvoltage0", 14, -41.95, 0.05, 0.5, tunable=False)
LEAST_AD936X_RATE_HZ = 521e3
GREATEST_AD936X_RATE_HZ = 61.44e6
DMA_SAMPLES = 16  # the FPGA's DMA moves whole bursts of up to 64 bytes
SAMPLE_BYTES = 4


@dataclass(frozen=True)
class RadioModel:
    """A board's pyadi-iio class and IIO devices. Channel c is on chip c // 2."""

    adi_class: str
    family: Family
    channels: int
    chips: tuple[str, ...]
    adc: str
    dacs: tuple[str, ...]


def _ad936x(adi_class: str, channels: int) -> RadioModel:
    return RadioModel(
        adi_class, AD936X, channels, ("ad9361-phy",), "cf-ad9361-lpc", ("cf-ad9361-dds-core-lpc",)
    )


def _adrv9009(adi_class: str, chips: int) -> RadioModel:
    names = tuple(f"adrv9009-phy{suffix}" for suffix in ("", "-b", "-c", "-d")[:chips])
    return RadioModel(adi_class, ADRV9009, 2 * chips, names, "axi-adrv9009-rx-hpc", ("axi-adrv9009-tx-hpc",))


BOARDS: dict[BoardName, RadioModel] = {
    "pluto": _ad936x("Pluto", 1),
    "ad9364": _ad936x("ad9364", 1),
    "ad9361": _ad936x("ad9361", 2),
    "fmcomms5": RadioModel(
        "FMComms5",
        AD936X,
        4,
        ("ad9361-phy", "ad9361-phy-B"),
        "cf-ad9361-A",
        ("cf-ad9361-dds-core-lpc", "cf-ad9361-dds-core-B"),
    ),
    "adrv9009": _adrv9009("adrv9009", 1),
    "adrv9009_zu11eg": _adrv9009("adrv9009_zu11eg", 2),
    "fmcomms8": _adrv9009("adrv9009_zu11eg_fmcomms8", 4),
}


def rx_gain_range_db(family: Family, carrier_hz: float) -> tuple[float, float]:
    """Return the least and the greatest receive gain. An AD936x has a gain table for each of three bands."""
    if family is ADRV9009:
        return 0, 30
    if carrier_hz <= 1.3e9:
        return -1, 73
    return (-3, 71) if carrier_hz <= 4e9 else (-10, 62)
