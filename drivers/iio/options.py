"""The options of an Analog Devices radio."""

import re

from pydantic import Field, field_validator

from controller.bench.interfaces import DeviceContext
from controller.config.section import Section
from controller.errors import InputError
from drivers.iio.boards import BOARDS, GREATEST_AD936X_RATE_HZ, LEAST_AD936X_RATE_HZ, BoardName


class RadioOptions(Section):
    uri: str = ""
    """libiio's address of the radio: ip:HOST, ip:HOST:PORT, usb:BUS.PORT.INTERFACE or local:."""
    board: BoardName
    """The kind of radio."""
    channels: list[int] = Field(default_factory=list)
    """The radio's channel for each antenna, counted from 0; the first ones if empty."""
    calibration_dbm: float = Field(ge=-200, le=200)
    """The power at the antenna port of a full-scale tone, with the gain at 0 dB."""
    timeout_s: float = Field(5.0, ge=0.05, le=600)
    """How long the radio may take to answer, beyond the samples' own duration."""
    rf_bandwidth_hz: float | None = Field(None, ge=200e3, le=56e6)
    """The width of an AD936x's analogue filters. If unset, five times the sample rate, or the chip's widest."""
    max_block_bytes: int = Field(16 * 2**20, ge=4096, le=2**31)
    """The most that the radio's kernel moves in one piece. Raise it only with that kernel's max_block_size."""

    @field_validator("uri")
    @classmethod
    def _names_one_board(cls, uri: str) -> str:
        # Given a bare "ip:" or "usb:", libiio would search, and take any board that it finds.
        if uri and not re.fullmatch(r"local:|(ip|usb|serial):[!-9;-~][!-~]*", uri):
            raise ValueError(f"expected ip:HOST, usb:BUS.PORT.INTERFACE or local:, got {uri!r}.")
        return uri


class TransmitterOptions(RadioOptions):
    headroom_db: float = Field(12.0, ge=0, le=60)
    """How far full scale lies above the run's highest total power, to leave room for peaks."""


class ReceiverOptions(RadioOptions):
    gain_db: float = Field(ge=-10, le=73)
    """The manual gain. The converter clips at calibration_dbm − gain_db."""
    loopback_channel: int | None = Field(None, ge=0)
    """A spare channel that is cabled to the transmitter, in which to find frames."""
    loopback_gain_db: float | None = Field(None, ge=-10, le=73)
    """That channel's gain; gain_db if unset."""
    quadrature_tracking: bool = False
    """Whether an AD936x keeps adjusting its IQ balance. That lowers the image, but moves the chains' phases."""
    silence_transmitter: bool = True
    """Whether a radio that only receives has its transmitter switched off. False leaves it to your own program."""


def antenna_channels(options: RadioOptions, context: DeviceContext, spare: int | None = None) -> list[int]:
    """Return the board's channel for each antenna, then the spare one, if the board can serve this bench."""
    table, board = f"devices.{context.name}", BOARDS[options.board]
    channels = options.channels or list(range(context.antennas))
    if len(channels) != context.antennas:
        raise InputError(f"{table}.channels lists {len(channels)} channels for {context.antennas} antennas.")
    channels = channels if spare is None else [*channels, spare]
    if len(set(channels)) < len(channels):
        raise InputError(f"{table} uses a channel twice: {channels}.", "Give each its own.")
    if not 0 <= min(channels) <= max(channels) < board.channels:
        raise InputError(
            f"{table} needs channels {channels}, but board {options.board!r} has "
            f"{board.channels}, counted from 0.",
            "Use fewer antennas (radio.antennas), or a larger radio: ad9361 has 2, fmcomms5 4, fmcomms8 8.",
        )
    if board.family.tunable and not LEAST_AD936X_RATE_HZ <= context.sample_rate_hz <= GREATEST_AD936X_RATE_HZ:
        raise InputError(
            f"{table}: an AD936x cannot sample at {context.sample_rate_hz:g} S/s.",
            "Set radio.sample_rate_hz from 521e3 to 61.44e6.",
        )
    return channels


def block_error(options: RadioOptions, name: str, what: str, size: int) -> InputError:
    """Return the error for samples that the radio's kernel would cut into pieces without a word."""
    return InputError(
        f"{name}: one {what} takes {size / 2**20:.4g} MiB, but the radio moves at most "
        f"{options.max_block_bytes / 2**20:.4g} MiB without a gap.",
        f"Lower {'frame.average, ' * (what == 'capture')}frame.symbols or frame.oversampling. Or raise "
        f"max_block_size in the radio's kernel, and devices.{name}.max_block_bytes with it.",
    )


def required_uri(options: RadioOptions, name: str) -> str:
    if not options.uri:
        raise InputError(
            f"devices.{name}.uri is empty.",
            'Fill in the board\'s address, as "ip:HOST" or "usb:BUS.PORT.INTERFACE"; `iio_info -s` lists them.',
        )
    return options.uri
