"""What can be made to go wrong with an emulated device. The keys are those of [sim.faults.DEVICE]."""

from typing import Any, Literal

from pydantic import Field

from controller.config.section import Section


class Faults(Section):
    actual: dict[str, Any] = Field(default_factory=dict)
    """Options of the device's table in which the device really differs from it."""
    drop_after: int | None = Field(None, ge=0)
    """The device loses power once, after this many patterns or buffers."""
    down_s: float = Field(0.5, ge=0, le=1e6)
    """How long it then stays away. It returns on the same address, with its settings lost."""
    silent_after: int | None = Field(None, ge=0)
    """After this many patterns or buffers it stays connected, but never answers again."""


class SerialFaults(Faults):
    firmware: Literal["1.0", "1.1"] = "1.1"
    """The OpenSourceRIS firmware."""
    socket: bool = False
    """The board is on a loopback socket, as it is on Windows, and not on a pseudo-terminal."""
    half_frame: bool = False
    """The board holds the start of a frame, as a killed process leaves it."""
    stray_bytes: bool = False
    """Non-ASCII bytes precede every reply."""
    chatter: bool = False
    """Bytes trickle out without end, and never make a line."""
    byte_gap_s: float = Field(0.0, ge=0, le=10)
    """Replies come a byte at a time, this far apart."""
    stale_reply: bool = False
    """An old acknowledgement arrives just after each pattern is sent, whatever becomes of the pattern."""
    lose_every: int | None = Field(None, ge=1)
    """Every so-manyth pattern is garbled on the wire, and meets silence."""
    stuck: bool = False
    """Patterns are acknowledged, but not taken."""
    loose_connector: bool = False
    """Patterns are taken and read back, but do not reach the elements."""
    restart_after: int | None = Field(None, ge=0)
    """The board restarts once, after this many patterns, while its port stays."""
    restart_on_open: bool = False
    """Opening the port restarts the board, as with an Arduino."""
    boot_s: float = Field(0.53, ge=0, le=60)
    """How long a restart takes. The board is deaf meanwhile."""


class RadioFaults(Faults):
    stale_every: int | None = Field(None, ge=1)
    """Every so-manyth new receive buffer starts with the samples of the one before."""
    ignored: list[Literal["hardwaregain", "gain_control_mode", "frequency", "sampling_frequency"]] = Field(
        default_factory=list
    )
    """Attributes that accept a value, and keep their old one."""
    chip_phases: bool = False
    """Each chip after the first takes a new random phase when its LO or sample rate is written."""
    tones_at_boot: bool | None = None
    """The DAC's test tones are on from power-up, as on an FMComms board. If unset, on radios that only receive."""
    max_block_bytes: int = Field(16 * 2**20, ge=4096)
    """The kernel's longest block. A longer capture has gaps, and a longer period is cut short."""
    closes_orphans: bool = False
    """iiod notices a killed client and closes its buffer. Otherwise the buffer plays on."""


class InstrumentFaults(Faults):
    """A meter counts its readings, and a generator the commands to its output's switch."""

    hang_up_every: int | None = Field(None, ge=1)
    """The connection closes in place of every so-manyth. The instrument keeps its settings."""
    late_every: int | None = Field(None, ge=1)
    """Every so-manyth takes `late_s` longer. Its answer goes to the newest connection."""
    late_s: float = Field(6.0, ge=0, le=3600)
    """How much longer."""
    error_every: int | None = Field(None, ge=1)
    """Every so-manyth puts an error in the queue. Such a reading is 10 dB too low."""
    nan_every: int | None = Field(None, ge=1)
    """Every so-manyth reading is 9.91E37."""
    stale_every: int | None = Field(None, ge=1)
    """Every so-manyth trigger starts no sweep, so the old trace stays."""
    sweep_s: float = Field(0.0, ge=0, le=60)
    """How long a sweep takes. A query that does not wait for it gets the sweep before."""
    piece_bytes: int | None = Field(None, ge=1)
    """Replies come in pieces of this size."""
    minimal: bool = False
    """The instrument ignores all that its table does not name, and has no error queue."""
    level_range_dbm: list[float] = Field([-140.0, 40.0], min_length=2, max_length=2)
    """A source takes the nearest level in this range, and does not say so."""
    on_at_boot: bool = False
    """A source's output is on from power-up, and after *RST."""
    stuck_on: bool = False
    """A source's output, once on, stays on."""
