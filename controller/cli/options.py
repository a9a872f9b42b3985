"""Arguments that several commands share."""

from typing import Annotated

import typer

CONFIG_HELP = "A TOML file, or a bundled config: lab, paper, adi or gnuradio."

ConfigArgument = Annotated[str, typer.Argument(metavar="CONFIG", help=CONFIG_HELP)]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in design.power_dbm=20. Repeatable."),
]
