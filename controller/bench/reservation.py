"""From a config to a bench that is built, within its limits and locked, but not yet open."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from controller.bench.interfaces import Devices, Prompt
from controller.bench.locks import claimed
from controller.bench.own_objects import as_device
from controller.bench.registry import device_context, find_backend
from controller.bench.safety import check_limits, require_limits
from controller.bench.session import Bench
from controller.config.schema import Config


@contextmanager
def built_devices(
    config: Config, backend: str, prompt: Prompt, own: Mapping[str, object] | None = None
) -> Iterator[Devices]:
    """Yield the backend's devices, with a lab's own objects in place of some. None is touched."""
    parts = config.parts
    opened: set[int] = set()
    mine = {
        name: as_device(thing, device_context(config, name), opened)
        for name, thing in (own or {}).items()
        if name in parts.names
    }
    # An instrument that the lab brings needs no stand-in from the backend, while the room needs its radios.
    rest = parts.only(*set(parts.names) - (mine.keys() & {"meter", "generator"}))
    with find_backend(backend)(config.using(replace(rest, own=frozenset(mine))), prompt) as devices:
        if mine:
            claims = (claim for device in mine.values() for claim in device.claims())
            devices = Devices.of(devices.named | mine, devices.scene, (*devices.claims, *claims))
        # On any backend, a lab's own source may be a real one.
        if devices.sources.keys() & mine.keys():
            require_limits(config)
        if devices.sources:
            check_limits(config)
        yield devices


class Reservation(ExitStack):
    """A backend, its locks and its bench, held for as long as the set-up stays the same."""

    def __init__(self, backend: str, prompt: Prompt, own: Mapping[str, object] | None = None) -> None:
        super().__init__()
        find_backend(backend)
        self.backend = backend
        self._prompt, self._own = prompt, own
        self._held: tuple[object, Bench] | None = None

    def bench(self, config: Config) -> Bench:
        """Return the config's bench, perhaps not yet open. The one before, if it differs, is closed first."""
        setup = config.setup()
        if self._held is None or self._held[0] != setup:
            self.close()
            devices = self.enter_context(built_devices(config, self.backend, self._ask, self._own))
            self.enter_context(claimed(devices.claims))
            self._held = setup, self.push(Bench(devices))
        return self._held[1]

    def _ask(self, instruction: str) -> None:
        """Nobody is asked to walk into the room while something is on air."""
        if self._held is not None:
            self._held[1].silence()
        self._prompt(instruction)
