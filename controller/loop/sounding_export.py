"""A run's sounded channels as one file, with all else that is needed to design for them in another tool."""

from itertools import islice
from pathlib import Path

import numpy as np

from controller.config import assembly
from controller.config.campaign import campaign_settings
from controller.config.loading import swept
from controller.config.schema import Config
from controller.config.section import validated
from controller.design.arguments import groups_of
from controller.errors import InputError
from controller.files.arrays import read_arrays
from controller.files.channels import read_channels, write_channels
from controller.files.selection import Selection
from controller.loop.knowledge import Knowledge
from controller.loop.plan import frame_of
from controller.model.problem import MaxCrb, MinSnr, Problem
from controller.records.run import Run
from controller.shapes import AnyArray

PROBLEM_FORMAT = 1


def export_sounding(run: Run, path: Path, point: int | None = None) -> tuple[int, list[str]]:
    """Write the channels and the problem of a point, by default the last. Return their sounding's point and doubts."""
    numbers = (file.stem.removeprefix("channels-") for file in run.folder.glob("channels-*.npz"))
    soundings = sorted(int(number) for number in numbers if number.isdecimal())
    if not soundings:
        raise InputError(
            f"The run in {run.folder} has sounded no channels.",
            'Only a run with channels.source = "sounded" does, and it keeps them as channels-N.npz.',
        )
    last = max(soundings[-1], run.finished_points - 1)
    point = last if point is None else point
    if not soundings[0] <= point <= last:
        raise InputError(
            f"The run in {run.folder} has channels for points {soundings[0]} to {last}, not {point}."
        )
    if path.exists() and not _is_replaceable(path):
        raise InputError(
            f"{path} exists and is not an export of channels, so it is left alone.", "Choose another name."
        )

    sounded_at = max(number for number in soundings if number <= point)
    source = run.folder / f"channels-{sounded_at}.npz"
    config = validated(Config, run.config, str(run.folder))
    config = swept(config, next(islice(campaign_settings(config), point // config.run.points, None), {}))
    stored = read_channels(source)
    knowledge = Knowledge.from_file(stored, str(source))
    problem = knowledge.model(config, frame_of(config)).typical(assembly.board(config))
    beside = _problem_arrays(problem, config) | {"backend": np.array(run.backend)}
    write_channels(path, stored, beside)
    return sounded_at, [] if knowledge.sounding is None else list(map(str, knowledge.sounding.flags))


def _is_replaceable(path: Path) -> bool:
    try:
        return bool(read_arrays(path, Selection(lambda name: name == "problem_format")))
    except InputError:
        return False


def _problem_arrays(problem: Problem, config: Config) -> dict[str, AnyArray]:
    board, bound = assembly.board(config), problem.requirement
    values: dict[str, object] = {
        "problem_format": PROBLEM_FORMAT,
        "power_w": problem.power_w,
        "user_noise_w": problem.noise_powers_w,
        "states": board.states,
        "groups": groups_of(board, problem.channels.elements),
        "min_snr": bound.ratio if isinstance(bound, MinSnr) else None,
        "max_crb_rad2": bound.rad2 if isinstance(bound, MaxCrb) else None,
    }
    if problem.channels.target is not None:
        radar = problem.radar
        values |= {
            "radar_noise_w": radar.noise_power_w,
            "symbols": radar.samples,
            "target_gain": radar.target_gain,
        }
    # In floating point, since MATLAB rounds any arithmetic that touches an integer type.
    return {name: np.asarray(value) * 1.0 for name, value in values.items() if value is not None}
