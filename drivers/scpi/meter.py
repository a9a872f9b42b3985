"""A power meter, a spectrum analyser or a vector network analyser (VNA)."""

import logging
import re
import time

import numpy as np

from controller.bench.interfaces import DeviceContext, Reading, Settings
from controller.errors import RisloopError
from controller.shapes import RealArray
from drivers.scpi.instrument import Instrument
from drivers.scpi.link import Refusal
from drivers.scpi.options import MeterOptions
from drivers.scpi.traces import TraceReader

# SCPI defines READ? and MEASure? as starting a new measurement. Other queries only fetch the last one.
_STARTS_A_SWEEP = re.compile(r"(?:^|;)\s*:?(?:READ|MEAS|INIT|\*TRG)", re.IGNORECASE)
_WAITS = re.compile(r"\*WAI|\*OPC\?", re.IGNORECASE)
_NOISY_POINTS = 8  # a trace with so many different values never repeats by chance

log = logging.getLogger("risloop")


class ScpiMeter(Instrument):
    """Triggers a sweep, waits for its end, fetches it, and checks the error queue."""

    Options = MeterOptions

    def __init__(self, options: MeterOptions, context: DeviceContext) -> None:
        super().__init__(options, context, options.source)
        self._options = options
        self._traces = TraceReader(context.name, options)
        self._last: RealArray | None = None
        self._warned = False
        if options.source is not None:  # the bench knows a source by these methods
            self.emit, self.silence, self.verify = self._emit, self._silence, self._verify

    def open(self) -> None:
        self._last = None
        super().open()
        if not self._known_fresh and not self._warned:
            self._warned = True
            log.warning(
                "%s: %r may return a sweep that began before the pattern changed. "
                'Set devices.%s.trigger = "INIT;*OPC?", or wait_s to the time of two sweeps.',
                *(self._name, self._options.query, self._name),
            )

    def settings(self) -> Settings:
        return {**super().settings(), "query": self._options.query, "fresh_sweeps": self._known_fresh}

    def read(self) -> Reading:
        source_dbm = self._source.power_dbm if self._source else None
        return self._retried(lambda: self._traces.reading(self._sweep(), source_dbm or 0.0))

    def diagnose(self) -> list[RisloopError]:
        """Take one reading. An instrument with a source takes it with that off."""
        try:
            try:
                self.open()
                self.read()
            finally:
                self.close()
        except RisloopError as error:
            return [error]
        return []

    @property
    def _known_fresh(self) -> bool:
        options = self._options
        waited_for = options.trigger and _WAITS.search(options.trigger + options.query)
        return bool(waited_for or options.wait_s or _STARTS_A_SWEEP.search(options.query))

    def _sweep(self) -> RealArray:
        options = self._options
        if options.trigger:
            self._send(options.trigger)
        time.sleep(options.wait_s)
        numbers = self._traces.numbers(self._ask(options.query))
        last, self._last = self._last, numbers
        repeated = last is not None and np.array_equal(numbers, last)
        if options.trigger and repeated and np.unique(numbers).size >= _NOISY_POINTS:
            raise Refusal(
                f"{self._name} gave the same trace again, noise and all, so it did not sweep.",
                f"Check devices.{self._name}.trigger, and that the trace is not on hold.",
            )
        return numbers
