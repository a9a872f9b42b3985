"""`risloop ris`: one pattern to or from a board."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.errors import InputError

if TYPE_CHECKING:
    from controller.config.schema import Config
    from controller.shapes import IntArray

ris_app = typer.Typer(help="Set or read one pattern of a surface.", no_args_is_help=True)

PortOption = Annotated[
    str, typer.Option("--port", help="A serial port or a pyserial URL.", show_default=False)
]
UsbSerialOption = Annotated[
    str, typer.Option("--usb-serial", help="The USB serial number, in place of --port.", show_default=False)
]
ConfigOption = Annotated[
    str,
    typer.Option(
        "--config",
        help="Take the board and its mounting from this config. Without one, it is an upright OpenSourceRIS.",
        show_default=False,
    ),
]


@ris_app.command("set")
def set_pattern(
    pattern: Annotated[
        str,
        typer.Option(
            "--pattern",
            help="Hex digits, row by row from the top left as seen from the front; "
            "or states, as 0,3,1,…, one for each element or for each group.",
        ),
    ],
    port: PortOption = "",
    usb_serial: UsbSerialOption = "",
    config: ConfigOption = "",
) -> None:
    """Set a pattern, and confirm that the board took it."""
    from controller.bench.interfaces import Pattern
    from controller.bench.registry import build_device
    from controller.config.assembly import board

    bench = _bench(config, port, usb_serial)
    surface, table = build_device(bench, "surface"), board(bench).states
    if table is None:
        raise InputError("The surface's phase is continuous.", "Set surface.bits or surface.states.")
    states = _parse(pattern, bench, table.size)
    with _opened(surface):
        surface.apply(Pattern(table[states], states))
        confirmed = surface.settings().get("confirmed_by") != "nothing"
    typer.echo("The board has taken the pattern." if confirmed else "Sent. This board confirms nothing.")


@ris_app.command("get")
def get_pattern(port: PortOption = "", usb_serial: UsbSerialOption = "", config: ConfigOption = "") -> None:
    """Print the pattern in the board's memory."""
    from controller.bench.registry import build_device
    from controller.files.patterns import format_pattern

    bench = _bench(config, port, usb_serial)
    surface = build_device(bench, "surface")
    if not hasattr(surface, "read"):
        raise InputError(f"The {bench.devices['surface']['driver']!r} driver cannot fetch a board's pattern.")
    with _opened(surface):
        states = surface.read()
    typer.echo(format_pattern(states) if len(states) and states.max() < 2 else ",".join(map(str, states)))


def _bench(source: str, port: str, usb_serial: str) -> "Config":
    from controller.config.loading import load_config, with_values
    from controller.config.schema import Config

    if bool(port) == bool(usb_serial) and (port or not source):
        raise InputError("Give one of --port and --usb-serial.", "For example: --port /dev/ttyUSB0")
    values: dict[str, Any] = {}
    if port or usb_serial:
        values = {"devices.surface.port": port, "devices.surface.usb_serial": usb_serial}
    if source:
        config = load_config(source)
        if values and config.devices.get("surface", {}).get("driver") == "boards":
            raise InputError(
                f"{source} has several boards, each with its own port.", "Leave out --port and --usb-serial."
            )
        return with_values(config, values)
    upright = {"surface.rows": 16, "surface.columns": 16, "surface.bits": 1}
    return with_values(Config(), {**upright, "devices.surface.driver": "opensourceris", **values})


def _parse(text: str, config: "Config", levels: int) -> "IntArray":
    import numpy as np

    from controller.config.assembly import surface_grid
    from controller.files.patterns import parse_pattern

    groups = surface_grid(config).tiles(config.surface.group_rows, config.surface.group_columns)
    elements, shared = groups.size, int(groups.max()) + 1
    if levels == 2 and "," not in text:
        return parse_pattern(text, elements)
    fields = [field.strip() for field in text.split(",")]
    if len(fields) not in (elements, shared) or not set(fields) <= {str(state) for state in range(levels)}:
        raise InputError(
            f"--pattern should be {elements} states from 0 to {levels - 1}, with commas between.",
            f"Or give {shared}, one for each group." * (shared < elements),
        )
    states = np.array(fields, dtype=np.int64)
    return states if len(states) == elements else states[groups]


@contextmanager
def _opened(surface: Any) -> Iterator[None]:
    from controller.bench.locks import claimed

    with claimed(getattr(surface, "claims", tuple)()), closing(surface):
        surface.open()
        yield
