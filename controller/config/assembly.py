"""From a config to the model's objects."""

from pathlib import Path

import numpy as np

from controller.config.boards import antenna_grid as antenna_grid
from controller.config.boards import board as board
from controller.config.boards import surface_grid as surface_grid
from controller.config.boards import wavelength_m as wavelength_m
from controller.config.loading import with_values
from controller.config.schema import Config
from controller.design.result import SolverOptions
from controller.files.channel_draws import Stated
from controller.files.channels import ChannelDraws, ChannelFile
from controller.model.arrays import Grid
from controller.model.channels import Channels
from controller.model.problem import MaxCrb, MinSnr, Problem, Radar
from controller.model.scenario import Scenario
from controller.model.units import dbm_to_watts, from_db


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
