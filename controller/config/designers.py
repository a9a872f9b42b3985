"""Which designer a config asks for. A config never names code: a user's function arrives beside it."""

from functools import partial
from pathlib import Path

from controller.config import assembly
from controller.config.schema import Config
from controller.design import given, user_function
from controller.design.arguments import groups_of
from controller.design.designer import Designer
from controller.design.own import OwnDesigner, refusing
from controller.design.solve import Solver
from controller.design.user_function import UserFunction
from controller.errors import InputError
from controller.files.designs import read_design
from controller.model.units import dbm_to_watts

_METHOD, _FILE = "design.method", "design.file"
_SOLVER_KEYS = ("design.scheme", "design.polish", "design.subsolver", "design.starts")


def with_own_method(config: Config, function: UserFunction | None) -> Config:
    """Return a run's config with `design.method` set to "own", if a function or a design file is given.

    A campaign over `design.method` is a comparison, so there "own" is added to the methods instead.
    """
    campaign = config.campaign
    has_file = any(campaign.get(_FILE, [config.design.file]))
    if function is not None and not callable(function):
        raise InputError(f"designer should be a function, got {type(function).__name__}.")
    if function is not None and has_file:
        raise InputError("A designer and design.file exclude each other.", "Give one of the two.")
    if function is None and not has_file:
        return config
    if _METHOD in campaign:
        methods = campaign[_METHOD] if "own" in campaign[_METHOD] else [*campaign[_METHOD], "own"]
        return config.model_copy(update={"campaign": campaign | {_METHOD: methods}})
    if _FILE in campaign:
        return config
    if not config.design.refit and (ignored := [key for key in _SOLVER_KEYS if key in campaign]):
        raise InputError(
            f"The campaign varies {ignored[0]}, which has no effect on your own design.",
            'To compare yours with the solvers, vary design.method too, as in ["paper", "own"].',
        )
    return as_own(config)


def designer_for(config: Config, function: UserFunction | None = None) -> Designer:
    """Return the designer of one setting. A design file is read, and checked against the config, at once."""
    design, options = config.design, assembly.solver_options(config)
    if not _is_own(config, function):
        return Solver(options)
    own = partial(OwnDesigner, options=options, refits=design.refit, margin_db=design.margin_db)
    if function is not None:
        name, digest = user_function.name_of(function), user_function.digest_of(function)
        return own(name, digest, partial(user_function.call, function))
    if not design.file:
        raise InputError(
            'design.method is "own", but there is no designer and no design.file.',
            "Give --designer FILE.py:NAME (designer= in Python), or set design.file.",
        )
    arrays, digest = read_design(design.file)
    with refusing(design.file):
        _check_fits(arrays, config)
    return own(Path(design.file).name, digest, lambda problem, board: arrays)


def _is_own(config: Config, function: UserFunction | None) -> bool:
    compared = _METHOD in config.campaign
    return config.design.method == "own" or (
        not compared and bool(function is not None or config.design.file)
    )


def as_own(config: Config) -> Config:
    """Return the config with the method that the records of a user's design should name."""
    return config.model_copy(update={"design": config.design.model_copy(update={"method": "own"})})


def _check_fits(arrays: given.GivenArrays, config: Config) -> None:
    shape = config.radio.antennas, config.radio.users + config.radio.antennas
    board = assembly.board(config)
    given.checked_precoder(arrays.precoder, shape, dbm_to_watts(config.design.power_dbm))
    given.checked_phases(arrays.phases, groups_of(board, assembly.surface_grid(config).size), board.states)
    if arrays.receive_filter is not None and config.radio.radar:
        given.checked_filter(arrays.receive_filter, shape)
