"""Arguments that several commands share."""

from typing import Annotated

import typer

ConfigArgument = Annotated[
    str,
    typer.Argument(metavar="CONFIG", help="A TOML file, or a bundled config: lab, paper, adi or gnuradio."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in design.power_dbm=20. Repeatable."),
]
