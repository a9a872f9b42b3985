"""`risloop init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import BUNDLED_HELP
from controller.errors import InputError


def init(
    config: Annotated[
        str,
        typer.Argument(metavar="CONFIG", help=f"The bundled config to start from: {BUNDLED_HELP}."),
    ] = "office",
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="The folder for bench.toml; or the file itself, ending in .toml."),
    ] = Path(),
) -> None:
    """Write a commented config to edit, with the GNU Radio flowgraphs if it uses them."""
    from controller.config.loading import bundled_folder, load_config
    from controller.config.template import template
    from controller.files.atomic import make_folder, write_error

    path = out if out.suffix == ".toml" else out / "bench.toml"
    files = {path: template(config).encode()}
    settings = load_config(config)
    if any(table.get("driver") == "zmq" for table in settings.devices.values()):
        flowgraphs = sorted((bundled_folder() / "flowgraphs").glob("*.grc"))
        files |= {path.parent / flowgraph.name: flowgraph.read_bytes() for flowgraph in flowgraphs}
    if taken := [str(target) for target in files if target.exists()]:
        raise InputError(f"{', '.join(taken)} would be overwritten.", "Choose another place with --out.")
    make_folder(path.parent)
    for target, content in files.items():
        try:
            target.write_bytes(content)
        except OSError as error:
            raise write_error(target, error) from None
        typer.echo(f"Wrote {target}")
    job, name = "run" if settings.parts.links else "search", shlex.quote(path.as_posix())
    typer.echo(f"Try it in simulation:   risloop {job} {name}")
    typer.echo(f"Then fill in your devices, and check them:   risloop doctor {name}")
