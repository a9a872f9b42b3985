"""What the loop asks of a bench. Simulated devices and real drivers implement the same protocols.

Samples are complex baseband in √W at the antenna port, so a driver owns its calibration. A driver's
constructor touches nothing; `open` connects. Every failure is a `DeviceError`, within a bounded time.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Protocol, Self, TypeAlias, runtime_checkable

from controller.model.background import Background
from controller.model.channels import Channels
from controller.shapes import ComplexArray, IntArray

Settings: TypeAlias = Mapping[str, str | float | int | bool]
Stage: TypeAlias = Literal["sound", "probe", "baseline", "measure", "search", "locate", "track"]


@dataclass(frozen=True)
class DeviceContext:
    """What a driver is told besides its own table in the config.

    Attributes:
        name: The table's name: surface, transmitter, radar, user1, user2, …, probe, meter or generator.
        antennas: M for the transmitter and the radar, 1 for any other device.
        max_power_w: The highest mean power, over all antennas, that the run will send. A transmitter sets
            its analogue gain from this once, since a change of gain moves the phases between its chains.
        rows, columns: The surface as mounted, seen from the front.
        levels: The number of states of an element; 0 for a continuous surface.
        group_rows, group_columns: Elements share a state in tiles of this size.
    """

    name: str
    antennas: int
    carrier_hz: float
    sample_rate_hz: float
    max_power_w: float
    rows: int
    columns: int
    levels: int
    group_rows: int = 1
    group_columns: int = 1


@dataclass(frozen=True, eq=False)
class Pattern:
    """One setting of the surface, row by row from the top left as mounted and seen from the front.

    Attributes:
        phases: The reflection expected of each element.
        states: Each element's state; None on a continuous surface, which only a simulation has.
    """

    phases: ComplexArray
    states: IntArray | None


@dataclass(frozen=True, eq=False)
class Capture:
    """Consecutive samples, all taken after `capture` was called.

    Attributes:
        samples: Shape (antennas, count), in √W.
        clipped: Whether any sample reached the converter's full scale.
        loopback: Shape (count,): a further channel cabled to the transmitter, in which to find the frame.
        aligned: Whether the first sample is known to be the first of a frame, with no frequency offset.
    """

    samples: ComplexArray
    clipped: bool = False
    loopback: ComplexArray | None = None
    aligned: bool = False


@dataclass(frozen=True)
class Reading:
    """What a meter read.

    Attributes:
        response: The complex S21, from an instrument that measures phase.
    """

    power_dbm: float
    response: complex | None = None


class Device(Protocol):
    def open(self) -> None:
        """Connect, apply the settings and read them back. After `close`, this restores them all."""

    def close(self) -> None:
        """Release the device. It is safe to call twice, and after a failed `open`."""

    def settings(self) -> Settings:
        """Return the settings as read back. A radio gives at least carrier_hz, sample_rate_hz and gain_db."""


@runtime_checkable
class Surface(Device, Protocol):
    def apply(self, pattern: Pattern) -> None:
        """Return once the pattern is confirmed and has settled."""


@runtime_checkable
class Transmitter(Device, Protocol):
    """`open` silences whatever an earlier process left on air, and `close` silences too."""

    def send(self, weights: ComplexArray, waveforms: ComplexArray) -> float:
        """Put weights @ waveforms on air, over and over, in place of what was there.

        Args:
            weights: Shape (M, R), in √W: W, and the columns that make this measurement's pilot.
            waveforms: Shape (R, T), one period. They stay the same while the frame's settings do, so a
                device that holds them needs only the weights.

        Returns:
            The amplitude really sent over that asked for, the same on every antenna: 1, or less where
            the peaks or the greatest gain demanded it.
        """

    def silence(self) -> None:
        """Return once nothing is on air."""


@runtime_checkable
class Receiver(Device, Protocol):
    def capture(self, count: int) -> Capture:
        """Return `count` fresh samples from each antenna."""


@runtime_checkable
class Meter(Device, Protocol):
    """A power meter, an analyser or a VNA. One with a source of its own is a `Generator` too."""

    def read(self) -> Reading:
        """Return the result of a sweep that began after this call."""


@runtime_checkable
class Generator(Device, Protocol):
    """`open` switches off whatever an earlier process left on, and `close` switches off too."""

    def emit(self, power_dbm: float) -> None:
        """Put a tone on air at the context's carrier."""

    def silence(self) -> None:
        """Return once nothing is on air."""


@dataclass(frozen=True)
class Step:
    """Where the loop is. `trial` counts the repeats of one setting of a campaign."""

    point: int
    trial: int
    stage: Stage


class Scene(Protocol):
    """The room between the devices: an operator looks after a real one."""

    def begin(self, step: Step) -> None:
        """Note the start of a step. A simulation takes its clock and its noise from it, so runs can resume."""

    def now(self) -> float:
        """Return the bench's clock in seconds. A simulation keeps its own, so that its runs repeat."""

    def wait(self, seconds: float) -> None:
        """Let this much time pass on the bench's clock."""

    def set_target(self, present: bool) -> None:
        """Return once the target is in its place, or out of the scene."""

    def known(self) -> tuple[Channels, Background | None]:
        """Return the true channels and empty room, for `channels.source = "known"` only."""


@dataclass(frozen=True)
class Devices:
    """A backend's devices, not yet opened. Those that are not among the config's `parts` are missing.

    Attributes:
        receivers: By name: radar, user1, user2, …, and probe.
        claims: A name for each shared thing that a second controller must keep off, such as a port.
    """

    surface: Surface
    transmitter: Transmitter | None
    receivers: Mapping[str, Receiver]
    scene: Scene
    claims: tuple[str, ...] = ()
    meter: Meter | None = None
    generator: Generator | None = None

    @classmethod
    def of(cls, named: Mapping[str, Any], scene: Scene, claims: tuple[str, ...] = ()) -> Self:
        """Return the devices that have these names."""
        rest = dict(named)
        transmitter, meter, generator = (rest.pop(n, None) for n in ("transmitter", "meter", "generator"))
        return cls(rest.pop("surface"), transmitter, rest, scene, claims, meter, generator)

    @property
    def named(self) -> dict[str, Device]:
        """Each device by its name. The sources come first: opening them silences what a killed run left on."""
        sources = {"transmitter": self.transmitter, "generator": self.generator, "meter": self.meter}
        present: dict[str, Device] = {name: part for name, part in sources.items() if part is not None}
        return {**present, "surface": self.surface, **self.receivers}

    @property
    def sources(self) -> dict[str, Transmitter | Generator]:
        """Each device that can put something on air."""
        named: dict[str, Any] = self.named
        emitting = isinstance(self.meter, Generator)
        return {
            name: named[name] for name in ("transmitter", "generator", *["meter"] * emitting) if name in named
        }


Prompt: TypeAlias = Callable[[str], None]
"""Shows the operator an instruction, and returns once it has been carried out."""
