"""A receiver on an Analog Devices board: the BS's radar, a user, or the probe."""

import math

import numpy as np

from controller import limits
from controller.bench.interfaces import Capture, DeviceContext, Settings
from controller.errors import DeviceError, InputError, RisloopError
from controller.model.units import dbm_to_watts
from controller.shapes import RealArray
from drivers.iio import inspection
from drivers.iio.attributes import confirm, settle
from drivers.iio.boards import BOARDS, DMA_SAMPLES, SAMPLE_BYTES, rx_gain_range_db
from drivers.iio.connection import Connection, connect
from drivers.iio.options import ReceiverOptions, antenna_channels, block_error, required_uri
from drivers.iio.tuning import tune

GAIN_TOLERANCE_DB = 0.01


class IioReceiver:
    """Captures at a fixed manual gain, each time into a new buffer, so that no sample predates the call."""

    Options = ReceiverOptions

    def __init__(self, options: ReceiverOptions, context: DeviceContext) -> None:
        self._options = options
        self._context = context
        self._board = BOARDS[options.board]
        self._channels = antenna_channels(options, context, options.loopback_channel)
        self._gains_db = [options.gain_db] * context.antennas
        if options.loopback_channel is not None:
            own_db = options.loopback_gain_db
            self._gains_db.append(options.gain_db if own_db is None else own_db)
        self._check_gains()
        # The FPGA packs one channel, two, or all of them.
        self._enabled = sorted(self._channels if len(self._channels) <= 2 else range(self._board.channels))
        self._connection: Connection | None = None
        self._settings: Settings = {}
        self._full_scale = 0  # in counts
        self._count_sizes: RealArray = np.empty(0)  # in √W, for each channel

    def claims(self) -> tuple[str, ...]:
        return (required_uri(self._options, self._context.name),)

    def open(self) -> None:
        self.close()
        options, name = self._options, self._context.name
        connection = self._connection = connect(self, options, name, self._channels)
        try:
            with connection.session(name, options.timeout_s) as radio:
                # A radio may transmit from the moment it boots, or be left so by another program.
                receives_only = options.silence_transmitter and not connection.transmits
                if receives_only:
                    connection.stop_dac()
                try:  # before the gains, since the LO selects the gain table
                    tuning = tune(connection, options, self._context, transmit=False)
                finally:
                    if receives_only:
                        connection.power_los(transmit=True, on=False, name=name)
                self._set_tracking(connection)
                gains_db = [
                    self._fix_gain(connection, channel, gain_db)
                    for channel, gain_db in zip(self._channels, self._gains_db, strict=True)
                ]
                if receives_only:
                    connection.attenuate(name)
                adc = radio.ctx.find_device(self._board.adc)
                adc.set_kernel_buffers_count(1)
                self._full_scale = 2 ** (adc.find_channel(radio.rx_channel_names[0]).data_format.bits - 1)
        except BaseException:
            self.close()
            raise
        amplitudes = [math.sqrt(dbm_to_watts(options.calibration_dbm - gain_db)) for gain_db in gains_db]
        self._count_sizes = np.array(amplitudes)[:, None] / self._full_scale
        self._settings = {
            **tuning,
            "gain_db": gains_db[0],
            "calibration_dbm": options.calibration_dbm,
            "board": options.board,
        }

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.release(self)

    def settings(self) -> Settings:
        return self._settings

    def capture(self, count: int) -> Capture:
        connection, name, antennas = self._connection, self._context.name, self._context.antennas
        if connection is None:
            raise DeviceError(f"{name}: the radio is not open.", "Call open() first.")
        self.check_capture(count)
        # libiio gives the board half of the timeout.
        timeout_s = self._options.timeout_s + 2 * count / self._context.sample_rate_hz
        with connection.session(name, timeout_s) as radio:
            radio.rx_enabled_channels = self._enabled
            radio.rx_buffer_size = count + -count % DMA_SAMPLES
            try:
                rows = radio.rx()
            finally:
                radio.rx_destroy_buffer()
            # A buffer has a connection of its own, and would fill just as well on a board that has restarted.
            gain = connection.chain(self._channels[0], transmit=False)["hardwaregain"]
            confirm(gain, self._gains_db[0], GAIN_TOLERANCE_DB, name)
        rows = rows if isinstance(rows, list) else [rows]
        if len(rows[0]) < count:
            raise DeviceError(f"{name}: the radio gave {len(rows[0])} of {count} samples.", "Check its link.")
        samples = np.array(
            [rows[self._enabled.index(channel)][:count] for channel in self._channels], complex
        )
        parts = samples.view(np.float64)
        clipped = bool(max(parts.max(), -parts.min()) >= self._full_scale - 1)
        parts *= self._count_sizes
        return Capture(samples[:antennas], clipped, samples[antennas] if len(samples) > antennas else None)

    def check_capture(self, count: int) -> None:
        """Raise InputError unless so many samples can come without a gap."""
        name, antennas = self._context.name, self._context.antennas
        if not 0 < count * antennas <= limits.MAX_CAPTURE_SAMPLES:
            raise InputError(
                f"{name}: cannot capture {count} samples on {antennas} antennas; "
                f"the limit is {limits.MAX_CAPTURE_SAMPLES} in all."
            )
        size = (count + -count % DMA_SAMPLES) * len(self._enabled) * SAMPLE_BYTES
        if size > self._options.max_block_bytes:
            raise block_error(self._options, name, "capture", size)

    def diagnose(self) -> list[RisloopError]:
        return inspection.diagnose(self._options, self._context, transmit=False)

    def _set_tracking(self, connection: Connection) -> None:
        """Quadrature tracking moves the phase between chips, so Analog Devices' own phase sync turns it off."""
        for chip in self._board.chips if self._board.family.tunable else ():
            if switch := connection.attributes(chip, "voltage0", False).get("quadrature_tracking_en"):
                settle(switch, int(self._options.quadrature_tracking), 0, self._context.name)

    def _fix_gain(self, connection: Connection, channel: int, gain_db: float) -> float:
        chain, name = connection.chain(channel, transmit=False), self._context.name
        chain["gain_control_mode"].value = "manual"
        if (mode := chain["gain_control_mode"].value) != "manual":
            raise DeviceError(
                f"{name}: channel {channel} stays in gain mode {mode}, in which a gain is ignored.",
                "Check that no other program is using the radio.",
            )
        return settle(chain["hardwaregain"], gain_db, GAIN_TOLERANCE_DB, name)

    def _check_gains(self) -> None:
        family, carrier_hz = self._board.family, self._context.carrier_hz
        low, high = rx_gain_range_db(family, carrier_hz)
        for key, gain_db in (("gain_db", self._gains_db[0]), ("loopback_gain_db", self._gains_db[-1])):
            if not low <= gain_db <= high or gain_db % family.rx_step_db:
                raise InputError(
                    f"devices.{self._context.name}.{key} is {gain_db:g}, but at {carrier_hz / 1e9:g} GHz board "
                    f"{self._options.board!r} takes {low:g} to {high:g} dB in steps of {family.rx_step_db:g}."
                )
