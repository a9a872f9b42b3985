"""From a config to its arrays and its board."""

from functools import lru_cache
from pathlib import Path

from controller.config.schema import Config
from controller.errors import InputError
from controller.files.states import read_states
from controller.model.arrays import Grid
from controller.model.problem import Board, ideal_states
from controller.model.units import SPEED_OF_LIGHT_M_S
from controller.shapes import ComplexArray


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
def _table_states(source: str, carrier_hz: float, changed_at: int) -> ComplexArray:
    """Every device and every setting of a campaign asks for the board, and a table can be long."""
    return read_states(source, carrier_hz)


def board(config: Config) -> Board:
    surface = config.surface
    if surface.states == "ideal":
        states = ideal_states(surface.bits) if surface.bits else None
    else:
        path = Path(surface.states)
        changed_at = path.stat().st_mtime_ns if path.is_file() else 0
        states = _table_states(surface.states, config.radio.carrier_hz, changed_at).copy()
        if surface.bits and 2**surface.bits != states.size:
            raise InputError(
                f"surface.bits = {surface.bits} means {2**surface.bits} states, "
                f"but surface.states = {surface.states!r} has {states.size}.",
                "Give one of the two.",
            )
    tile = surface.group_rows, surface.group_columns
    return Board(states, None if tile == (1, 1) else surface_grid(config).tiles(*tile))
