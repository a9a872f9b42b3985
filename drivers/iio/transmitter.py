"""The BS's transmitter on an Analog Devices board."""

import math
from contextlib import suppress

import numpy as np

from controller.bench.interfaces import DeviceContext, Settings
from controller.errors import DeviceError, InputError, RisloopError
from controller.model.units import dbm_to_watts, watts_to_dbm
from controller.shapes import ComplexArray
from drivers.iio import inspection
from drivers.iio.attributes import confirm, settle
from drivers.iio.boards import BOARDS, DMA_SAMPLES, SAMPLE_BYTES
from drivers.iio.connection import TX_GAIN_TOLERANCE_DB, Connection, connect
from drivers.iio.options import TransmitterOptions, antenna_channels, block_error, required_uri
from drivers.iio.tuning import tune

FULL_SCALE = 2**15


class IioTransmitter:
    """Plays one period from a cyclic buffer, at one gain for the whole run and one scale for all antennas."""

    Options = TransmitterOptions

    def __init__(self, options: TransmitterOptions, context: DeviceContext) -> None:
        self._options = options
        self._context = context
        self._board = BOARDS[options.board]
        self._channels = antenna_channels(options, context)
        family = self._board.family
        needed_db = watts_to_dbm(context.max_power_w) + options.headroom_db - options.calibration_dbm
        steps = math.ceil(min(max(needed_db, family.least_tx_gain_db), 0) / family.tx_step_db - 1e-6)
        self._gain_db = round(steps * family.tx_step_db, 2)
        self._connection: Connection | None = None
        self._settings: Settings = {}
        self._full_scale = math.nan  # in √W
        self._raised = False  # whether anything may be on air

    def claims(self) -> tuple[str, ...]:
        return (required_uri(self._options, self._context.name),)

    def open(self) -> None:
        self._release()
        options, name = self._options, self._context.name
        connection = self._connection = connect(self, options, name)
        try:
            with connection.session(name, options.timeout_s) as radio:
                self._hush(connection)
                tuning = tune(connection, options, self._context, transmit=True)
                gain_db = self._raise_gain(connection)
                connection.attenuate(name)
                # Every channel stays enabled: with fewer, pyadi-iio deals the samples to the wrong antennas.
                radio.tx_enabled_channels = list(range(self._board.channels))
                radio.tx_cyclic_buffer = True
                # The tones are already at zero, and pyadi-iio would write to each again for every buffer.
                radio.disable_dds = lambda: None
        except BaseException:
            self._release()
            raise
        self._raised = False
        self._full_scale = math.sqrt(dbm_to_watts(options.calibration_dbm + gain_db))
        self._settings = {
            **tuning,
            "gain_db": gain_db,
            "calibration_dbm": options.calibration_dbm,
            "board": options.board,
        }

    def close(self) -> None:
        try:
            self.silence()
        finally:
            self._release()

    def settings(self) -> Settings:
        return self._settings

    def send(self, weights: ComplexArray, waveforms: ComplexArray) -> float:
        connection, name = self._opened(), self._context.name
        if weights.shape[0] != len(self._channels):
            raise InputError(
                f"{name}: {weights.shape[0]} rows of weights for {len(self._channels)} antennas."
            )
        words, backoff = self._dac_words(weights @ waveforms)
        if words.size * SAMPLE_BYTES > self._options.max_block_bytes:
            raise block_error(self._options, name, "period", words.size * SAMPLE_BYTES)
        with connection.session(name, self._options.timeout_s) as radio:
            # Each buffer has a connection of its own, so a board that has restarted would play it on its
            # default carrier. Reading the LO finds that out first.
            lo = connection.lo(self._board.chips[0], transmit=True)
            confirm(lo["frequency"], self._context.carrier_hz, inspection.LO_TOLERANCE_HZ, name)
            radio.tx_destroy_buffer()
            if not self._raised:
                self._raise_gain(connection)
            radio.tx(words[0] if len(words) == 1 else list(words))
        return backoff

    def silence(self) -> None:
        if self._connection is None:
            return
        name, timeout_s = self._context.name, self._options.timeout_s
        with suppress(DeviceError), self._connection.session(name, timeout_s):
            self._hush(self._connection)
        if not self._raised:
            return
        # The link may have failed while the board plays on: try once over a new one.
        try:
            errand = object()
            connection = connect(errand, self._options, name)
            try:
                with connection.session(name, timeout_s):
                    self._hush(connection)
            finally:
                connection.release(errand)
        except DeviceError as error:
            raise DeviceError(
                f"{error.cause} It could not be silenced, and may still be transmitting.",
                "Switch it off, or reconnect it and start risloop again, which silences it first.",
            ) from None

    def diagnose(self) -> list[RisloopError]:
        problems = inspection.diagnose(self._options, self._context, transmit=True)
        power_dbm = watts_to_dbm(self._context.max_power_w)
        if power_dbm > self._options.calibration_dbm:
            problems.append(
                InputError(
                    f"{self._context.name}: {power_dbm:.1f} dBm is asked for, but full scale at the greatest "
                    f"gain is {self._options.calibration_dbm:g} dBm, so every frame would be turned down.",
                    f"Lower design.power_dbm, or add amplifiers and state them in "
                    f"devices.{self._context.name}.calibration_dbm.",
                )
            )
        return problems

    def _dac_words(self, samples: ComplexArray) -> tuple[ComplexArray, float]:
        """Return whole numbers for every channel of the board, and how far the peaks turned them down."""
        step = 2 ** (16 - self._board.family.dac_bits)
        parts = np.ascontiguousarray(samples, np.complex128).view(np.float64) * (
            FULL_SCALE / self._full_scale
        )
        peak = float(np.abs(parts).max())
        if not math.isfinite(peak):
            raise InputError(f"{self._context.name}: the samples to send are not finite.")
        backoff = (FULL_SCALE - step) / max(peak, FULL_SCALE - step)
        words = np.zeros((self._board.channels, samples.shape[1]), np.complex128)
        # pyadi-iio truncates, and the DAC drops the low bits: rounding here keeps both from biasing them.
        words[self._channels] = (np.rint(parts * (backoff / step)) * step).view(np.complex128)
        return np.tile(words, DMA_SAMPLES // math.gcd(words.size, DMA_SAMPLES)), backoff

    def _raise_gain(self, connection: Connection) -> float:
        self._raised = True
        name = self._context.name
        # A receiver that spells this board's uri in another way took it for one that only receives.
        connection.power_los(transmit=True, on=True, name=name)
        chains = [connection.chain(channel, transmit=True) for channel in self._channels]
        first = settle(chains[0]["hardwaregain"], self._gain_db, TX_GAIN_TOLERANCE_DB, name)
        for chain in chains[1:]:
            settle(chain["hardwaregain"], self._gain_db, TX_GAIN_TOLERANCE_DB, name)
        return first

    def _hush(self, connection: Connection) -> None:
        try:
            connection.attenuate(self._context.name)
        finally:
            connection.stop_dac()
        self._raised = False

    def _opened(self) -> Connection:
        if self._connection is None:
            raise DeviceError(f"{self._context.name}: the radio is not open.", "Call open() first.")
        return self._connection

    def _release(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.release(self)
