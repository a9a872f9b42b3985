"""Arguments that several commands share."""

import itertools
import time
from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError

BUNDLED_HELP = (
    "office, small, pluto, adi, gnuradio, lab or paper (radios); meter, analyser, vna or openris (meters)"
)
CONFIG_HELP = f"A TOML file, or a bundled config: {BUNDLED_HELP}."

ConfigArgument = Annotated[str, typer.Argument(metavar="CONFIG", help=CONFIG_HELP)]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in run.points=1. Repeatable."),
]


def pairs(option: str, given: list[str] | None, example: str) -> dict[str, str]:
    """Return the values of a repeatable option, each given as A=B."""
    found = {}
    for text in given or ():
        left, _, right = (part.strip() for part in text.partition("="))
        if not (left and right):
            raise InputError(f"{option} {text}: expected two words joined by =, such as {example}.")
        found[left] = right
    return found


def new_folder(name: str) -> Path:
    """Return the folder for a command that was given no --out."""
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    folders = (Path("runs", stem if number == 1 else f"{stem}-{number}") for number in itertools.count(1))
    return next(folder for folder in folders if not folder.exists())
