"""From a config to its arrays and its board."""

import logging
from functools import lru_cache
from pathlib import Path

import numpy as np

from controller.config.schema import Config
from controller.config.surface import SurfaceSection
from controller.errors import InputError
from controller.files.states import BUNDLED_STATES, FoundState, find_states, state_files
from controller.files.tables import listed
from controller.model.arrays import Grid
from controller.model.problem import Board, ideal_states
from controller.model.units import SPEED_OF_LIGHT_M_S
from controller.shapes import ComplexArray

_log = logging.getLogger("risloop")


def wavelength_m(config: Config) -> float:
    return SPEED_OF_LIGHT_M_S / config.radio.carrier_hz


def _pitch(config: Config, pitch_m: float | None) -> float:
    return 0.5 if pitch_m is None else pitch_m / wavelength_m(config)


def antenna_grid(config: Config) -> Grid:
    return Grid(1, config.radio.antennas, _pitch(config, config.radio.antenna_pitch_m))


def surface_grid(config: Config) -> Grid:
    surface = config.surface
    across, down = _pitch(config, surface.pitch_across_m), _pitch(config, surface.pitch_down_m)
    return Grid(surface.rows, surface.columns, across, down)


@lru_cache(maxsize=16)
def _found(
    files: tuple[Path, ...],
    carrier_hz: float,
    meant: tuple[tuple[str, str | int], ...],
    where: tuple[tuple[str, str | float], ...],
    changed_at: tuple[int, ...],
) -> list[FoundState]:
    """Every device and every setting of a campaign asks for the board, and a table can be long."""
    return find_states(files, carrier_hz, dict(meant), dict(where))


@lru_cache(maxsize=1024)
def _show_once(note: str, listeners: tuple[logging.Handler, ...]) -> None:
    """Each command listens with a handler of its own, so each shows the note once."""
    _log.info(note)


def _table_states(surface: SurfaceSection, carrier_hz: float) -> ComplexArray:
    files = tuple(state_files(surface.states))
    changed_at = tuple(file.stat().st_mtime_ns if file.is_file() else 0 for file in files)
    # What a config says of its own table does not hold for a bundled one that replaces it.
    own = surface.states not in BUNDLED_STATES
    meant, where = (surface.state_columns, surface.state_where) if own else ({}, {})
    found = _found(files, carrier_hz, tuple(meant.items()), tuple(where.items()), changed_at)
    states = np.array([state.reflection for state in found])
    levels_db, degrees = 20 * np.log10(np.maximum(abs(states), 1e-15)), np.degrees(np.angle(states))
    values = [f"{level:.2f} dB, {angle:.1f}°" for level, angle in zip(levels_db, degrees, strict=True)]
    heading = f"States of {states_text(surface)} at {carrier_hz / 1e9:g} GHz:"
    if own:
        lines = (f"  {number}: {values[number]}  ({state.origin})" for number, state in enumerate(found))
        note = "\n".join([heading, *lines])
    else:
        note = f"{heading} {'; '.join(f'{number}: {value}' for number, value in enumerate(values))}"
    _show_once(note, tuple(_log.handlers))
    return states


def states_text(surface: SurfaceSection) -> str:
    """Return where the states come from, for a message."""
    sources = [surface.states] if isinstance(surface.states, str) else surface.states
    return listed((Path(source).name for source in sources), 4)


def board(config: Config) -> Board:
    """Return the board. The states that a table gives are shown to the user, through the `risloop` logger."""
    surface = config.surface
    if surface.states == "ideal":
        states = ideal_states(surface.bits) if surface.bits else None
    else:
        states = _table_states(surface, config.radio.carrier_hz)
        if surface.bits and 2**surface.bits != states.size:
            raise InputError(
                f"surface.bits = {surface.bits} means {2**surface.bits} states, "
                f"but surface.states = {surface.states!r} has {states.size}.",
                "Give one of the two.",
            )
    tile = surface.group_rows, surface.group_columns
    return Board(states, None if tile == (1, 1) else surface_grid(config).tiles(*tile))
