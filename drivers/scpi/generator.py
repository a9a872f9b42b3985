"""A signal generator that sends one tone."""

from controller.bench.interfaces import DeviceContext
from drivers.scpi.instrument import Instrument
from drivers.scpi.options import GeneratorOptions


class ScpiGenerator(Instrument):
    Options = GeneratorOptions

    def __init__(self, options: GeneratorOptions, context: DeviceContext) -> None:
        super().__init__(options, context, source=options)

    def emit(self, power_dbm: float) -> None:
        self._emit(power_dbm)

    def silence(self) -> None:
        self._silence()

    def verify(self) -> None:
        """Raise DeviceError unless the tone is still as it was set."""
        self._verify()
