"""How much memory a config's work needs, and refusing it before anything is allocated if that is not there.

The factors are measured peaks, rounded up. A test keeps them above what a run and a design really take.
"""

import sys

from controller.config.schema import Config
from controller.errors import InputError, OutOfMemoryError
from controller.free_memory import headroom

_COMPLEX_BYTES = 16
_DESIGN_COPIES, _RUN_COPIES = 2.6, 8.0
# What the solvers' libraries take of the address space once they are loaded.
_LIBRARY_BYTES = 450e6
# Less than this is never refused: the estimate is not that exact.
_SMALL_BYTES = 100e6
_LARGEST_STORED_ARRAY_BYTES = 1e9  # SQLite's limit

_SMALLER_CHANNELS = "Use fewer antennas, users or elements."
_SMALLER_CAPTURES = "Lower frame.average, frame.symbols or frame.oversampling; more points average as well."


def channel_bytes(config: Config) -> int:
    """Return the size of one copy of the channels: a cascade for each user, and two for the target."""
    elements = config.surface.rows * config.surface.columns
    return _COMPLEX_BYTES * (config.radio.users + 2) * config.radio.antennas * elements


def design_bytes(config: Config) -> float:
    """Return the peak of one design, with its channels. The paper's algorithms check their own arrays too."""
    return _DESIGN_COPIES * channel_bytes(config)


def run_bytes(config: Config, period: int, patterns: int = 0) -> dict[str, float]:
    """Return the parts of a run's peak, each under the advice that makes it smaller.

    Args:
        period: The samples in one frame.
        patterns: Those of a sounding; 0 without one.
    """
    antennas, users, surface = config.radio.antennas, config.radio.users, config.surface
    receiving = antennas if config.radio.radar else 1
    frames = max(config.frame.average, config.sounding.average) + 1
    captures = frames * (4 * receiving + 2 + 1.5 * config.run.keep_iq * (users + receiving))
    waveforms = 3 * (users + antennas + max(32, 4 * antennas))
    responses = surface.rows * surface.columns + antennas * (receiving + users)
    return {
        _SMALLER_CHANNELS: _RUN_COPIES * channel_bytes(config),
        _SMALLER_CAPTURES: _COMPLEX_BYTES * period * (captures + waveforms),
        "Group the elements, so that the sounding takes fewer patterns.": 3
        * _COMPLEX_BYTES
        * patterns
        * responses,
    }


def check_design_memory(config: Config, channels_loaded: bool = False) -> None:
    _require("A design", design_bytes(config) - channels_loaded * channel_bytes(config), _SMALLER_CHANNELS)


def check_run_memory(config: Config, period: int, patterns: int = 0) -> None:
    """Call it before the run begins: later, the run's own arrays would count against it."""
    parts = run_bytes(config, period, patterns)
    _require("This run", sum(parts.values()), max(parts, key=parts.__getitem__))
    users = config.radio.users
    if (stored := channel_bytes(config) * users / (users + 2)) >= _LARGEST_STORED_ARRAY_BYTES:
        raise InputError(
            f"The users' channels take {stored / 1e9:.2f} GB, and a run stores at most 1 GB in one array.",
            _SMALLER_CHANNELS,
        )


def designs_at_once(config: Config) -> int:
    """Return how many processes can each make a design, in the memory that they share."""
    room = headroom(shared_only=True)
    return (
        sys.maxsize if room is None else max(int(room.size // (design_bytes(config) + _SMALL_BYTES * 3)), 1)
    )


def _require(work: str, needed: float, remedy: str) -> None:
    if needed < _SMALL_BYTES or (room := headroom()) is None:
        return
    needed += _LIBRARY_BYTES * ("numba" not in sys.modules)
    if needed > room.size:
        raise OutOfMemoryError(
            f"{work} would need about {needed / 1e9:.1f} GB of memory, "
            f"and {room.source} leaves {room.size / 1e9:.1f} GB.",
            remedy,
        )
