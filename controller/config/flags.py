"""The config of one design, from the arguments that `risloop design` and `risloop.design` share."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from controller.config.loading import load_config
from controller.config.schema import Config
from controller.errors import InputError


def design_config(
    source: str | Path,
    overrides: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
    *,
    power_dbm: float | None,
    min_snr_db: float | None,
    max_crb: float | None,
    method: str | None,
    polish: bool | None,
    bits: int | None,
) -> Config:
    """Return the config with each argument that is not None laid over it, and over its other overrides."""
    if min_snr_db is not None and max_crb is not None:
        raise InputError("A least SNR and a greatest CRB exclude each other.", "Give one sensing constraint.")
    arguments = {
        "design.power_dbm": power_dbm,
        "design.min_snr_db": min_snr_db,
        "design.max_crb_rad2": max_crb,
        "design.sensing": "crb" if max_crb is not None else "snr" if min_snr_db is not None else None,
        "design.method": method,
        "design.polish": polish,
        "surface.bits": bits,
    }
    given = {key: value for key, value in arguments.items() if value is not None}
    config = load_config(source, overrides, {**(settings or {}), **given})
    if bits is not None and config.surface.states != "ideal":
        raise InputError(
            f"A number of bits means ideal states, but surface.states is set to {config.surface.states!r}.",
            "Give one of the two: a table brings its own number of states.",
        )
    return config
