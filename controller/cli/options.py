"""Arguments that several commands share."""

import itertools
import time
from pathlib import Path
from typing import Annotated

import typer

CONFIG_HELP = "A TOML file, or a bundled config: lab, paper, adi or gnuradio."

ConfigArgument = Annotated[str, typer.Argument(metavar="CONFIG", help=CONFIG_HELP)]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in design.power_dbm=20. Repeatable."),
]


def new_folder(name: str) -> Path:
    """Return the folder for a command that was given no --out."""
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    folders = (Path("runs", stem if number == 1 else f"{stem}-{number}") for number in itertools.count(1))
    return next(folder for folder in folders if not folder.exists())
