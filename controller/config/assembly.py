"""From a config to the model's objects."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from controller.config.loading import with_values
from controller.config.schema import Config
from controller.design.result import SolverOptions
from controller.errors import InputError
from controller.files.channel_draws import Stated
from controller.files.channels import ChannelDraws, ChannelFile
from controller.files.states import read_states
from controller.model.arrays import Grid
from controller.model.channels import Channels
from controller.model.problem import Board, MaxCrb, MinSnr, Problem, Radar, ideal_states
from controller.model.scenario import Scenario
from controller.model.units import SPEED_OF_LIGHT_M_S, dbm_to_watts, from_db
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


def channel_draws(config: Config, path: str | Path) -> ChannelDraws:
    """Open a channel file, as the config's [channels] says that it is to be read."""
    channels = config.channels
    return ChannelDraws(path, Stated(channels.names, channels.convention, channels.draw_axis))


def channel_file(config: Config) -> ChannelFile:
    return channel_draws(config, config.channels.file).draw(config.channels.draw)


def scenario(config: Config) -> Scenario:
    values = config.scenario.model_dump()
    values["user_angles_deg"] = tuple(values["user_angles_deg"])
    return Scenario(**values)


def draw_channels(config: Config, rng: np.random.Generator) -> Channels:
    """Draw one trial of the config's outdoor scenario."""
    return scenario(config).draw(rng, antenna_grid(config), surface_grid(config), config.radio.users)


def requirement(config: Config, margin_db: float = 0.0) -> MinSnr | MaxCrb | None:
    design = config.design
    if design.sensing == "snr":
        return MinSnr(from_db(design.min_snr_db + margin_db))
    return MaxCrb(design.max_crb_rad2 / from_db(margin_db)) if design.sensing == "crb" else None


def problem(config: Config, channels: Channels) -> Problem:
    """Return the problem to solve on these channels, with the margin included."""
    radar = Radar(
        dbm_to_watts(config.radio.radar_noise_dbm),
        config.frame.symbols,
        config.target.gain,
        printed_si=config.design.si_formula == "printed",
    )
    unbounded = channels.target is None and config.design.scheme == "comm_only"
    return Problem(
        channels,
        dbm_to_watts(config.design.power_dbm),
        None if unbounded else requirement(config, config.design.margin_db),
        dbm_to_watts(config.radio.user_noise_dbm),
        radar,
    )


def solver_options(config: Config) -> SolverOptions:
    """Return the solver's options. Beside a user's own design, the joint solver makes any refit and baseline."""
    design = config.design
    method = "joint" if design.method == "own" else design.method
    return SolverOptions(
        method, design.polish, design.scheme, design.subsolver, design.starts, config.run.seed
    )


def fitted_to(
    config: Config, channels: Channels, source: str | Path = "the channels", layout: Grid | None = None
) -> Config:
    """Return the config with the channels' M, N and K. A surface of another size, and no layout, is one row."""
    values: dict[str, object] = {"radio.antennas": channels.antennas, "radio.users": len(channels.users)}
    if layout is not None:
        values |= {"surface.rows": layout.rows, "surface.columns": layout.columns}
    elif surface_grid(config).size != channels.elements:
        values |= {"surface.rows": 1, "surface.columns": channels.elements}
    if len(channels.users) != config.radio.users:
        values["scenario.user_angles_deg"] = []
    return with_values(config, values, str(source))
