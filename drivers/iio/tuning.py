"""Bringing a radio to the bench's sample rate, bandwidth and carrier.

What is already right is left alone: a write moves the phases between chips, and spoils a sounding.
"""

from contextlib import suppress
from typing import Any

from controller.bench.interfaces import DeviceContext
from controller.errors import DeviceError
from drivers.iio import inspection
from drivers.iio.attributes import confirm, number, settle
from drivers.iio.connection import Connection
from drivers.iio.options import RadioOptions

# The chip's FIR filter does not undo its analogue ones. At this many times the rate they are flat over the band.
BANDWIDTH_IN_RATES = 5
LEAST_BANDWIDTH_HZ = 200_000
GREATEST_BANDWIDTH_HZ = {False: 56_000_000, True: 40_000_000}  # for receiving and for transmitting
AD9363_BANDWIDTH_HZ = 20_000_000


def tune(
    connection: Connection, options: RadioOptions, bench: DeviceContext, transmit: bool
) -> dict[str, float]:
    """Tune one direction of every chip, and return its settings as read back."""
    board, wanted, tolerance = connection.board, round(bench.sample_rate_hz), inspection.RATE_TOLERANCE_HZ
    first = connection.radio.ctx.find_device(board.chips[0])
    if problems := inspection.check_reach(first, board, bench, transmit):
        raise problems[0]
    chains = [connection.attributes(chip, "voltage0", transmit) for chip in board.chips]
    settings = {}
    if board.family.tunable:
        filters = [connection.attributes(chip, "out", False)["voltage_filter_fir_en"] for chip in board.chips]
        wrong = any(abs(number(chain["sampling_frequency"]) - wanted) > tolerance for chain in chains)
        if wrong or not all(map(number, filters)):
            connection.power_los(transmit=True, on=True, name=bench.name)  # for the calibration that follows
            connection.radio.sample_rate = wanted  # also loads the FIR filter, and synchronises the chips
        widths = [_set_bandwidth(connection, chain, options, bench, transmit) for chain in chains]
        settings["rf_bandwidth_hz"] = min(widths)
    rates = [confirm(chain["sampling_frequency"], wanted, tolerance, bench.name) for chain in chains]
    # A Pluto's FPGA has a further ÷8 filter, which another program may have left on.
    core = connection.attributes(board.dacs[0] if transmit else board.adc, "voltage0", transmit)
    if board.family.tunable and "sampling_frequency" in core:
        settle(core["sampling_frequency"], round(rates[0]), tolerance, bench.name)
    connection.power_los(transmit, on=True, name=bench.name)
    carriers = [
        settle(
            connection.lo(chip, transmit)["frequency"],
            round(bench.carrier_hz),
            inspection.LO_TOLERANCE_HZ,
            bench.name,
        )
        for chip in board.chips
    ]
    return {"carrier_hz": carriers[0], "sample_rate_hz": rates[0], **settings}


def _set_bandwidth(
    connection: Connection, chain: Any, options: RadioOptions, bench: DeviceContext, transmit: bool
) -> float:
    def set_to(width_hz: float) -> float:
        if abs(number(chain["rf_bandwidth"]) - width_hz) > 0.01 * width_hz:
            # The chip then calibrates its transmitter, and refuses to without that LO.
            connection.power_los(transmit=True, on=True, name=bench.name)
        return settle(chain["rf_bandwidth"], round(width_hz), 0.01 * width_hz, bench.name)

    greatest_hz = GREATEST_BANDWIDTH_HZ[transmit]
    if options.rf_bandwidth_hz is not None:
        return set_to(options.rf_bandwidth_hz)
    if options.board == "pluto":
        greatest_hz = AD9363_BANDWIDTH_HZ
    wanted_hz = min(max(BANDWIDTH_IN_RATES * bench.sample_rate_hz, LEAST_BANDWIDTH_HZ), greatest_hz)
    if wanted_hz > AD9363_BANDWIDTH_HZ:
        with suppress(DeviceError):  # other boards carry an AD9363 too, and only its answer shows it
            return set_to(wanted_hz)
    return set_to(min(wanted_hz, AD9363_BANDWIDTH_HZ))
