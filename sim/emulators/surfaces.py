"""Building the emulators of a surface: one for each port, with the boards that hang behind it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from controller.bench.interfaces import DeviceContext
from controller.bench.registry import build_device, device_context, driver_options
from controller.config.schema import Config
from controller.config.section import validated
from controller.errors import InputError
from sim.emulators.faults import SerialFaults
from sim.emulators.frame_syntax import FrameSyntax
from sim.emulators.generic_board import GenericBoard
from sim.emulators.openris import OpenRisServer, is_openris
from sim.emulators.opensourceris import OpenSourceRisBoard
from sim.emulators.panel import Panel
from sim.emulators.ports import LoopbackPort, Port, PseudoTerminal, has_terminals
from sim.emulators.serial_board import SerialBoard
from sim.room import Room

_EMULATED = ("opensourceris", "serial")


@dataclass(frozen=True)
class _HungBoard:
    """A board's driver and options, and the number on the whole surface of its top left element."""

    driver: str
    table: Mapping[str, Any]
    context: DeviceContext
    first: int = 0


def serial_boards(room: Room, config: Config) -> Iterator[tuple[list[str], SerialBoard]]:
    """Yield the names of each port's boards, and its emulator, not yet started.

    A lone board is called `surface`, and one of several `surface.boards.NAME`. Their own addresses only show
    which of them share a port, and whether it is a socket.
    """
    described = _boards(config)
    faults = _faults(config, list(described))
    real = _real_boards(config, faults)
    ports: dict[str, list[str]] = {}
    for name, board in described.items():
        if board.driver not in _EMULATED:
            raise InputError(
                f"devices.{name}.driver is {board.driver!r}, which has no emulator.",
                f"Use --backend sim or hardware, or one of these drivers: {', '.join(_EMULATED)}.",
            )
        ports.setdefault(board.table["port"] or board.table["usb_serial"] or name, []).append(name)
    for names in ports.values():
        shared: dict[str, Any] = {}
        for name in names:
            shared |= faults[name].model_dump(exclude_unset=True, exclude={"actual"})
        yield names, _emulator(room, config, [real[name] for name in names], SerialFaults(**shared))


def _emulator(room: Room, config: Config, boards: list[_HungBoard], faults: SerialFaults) -> SerialBoard:
    panels = [
        Panel(
            room,
            (board.context.rows, board.context.columns),
            board.table["rotation_deg"],
            board.table["mirrored"],
            board.first,
            config.surface.columns,
        )
        for board in boards
    ]
    pairs = list(zip(boards, panels, strict=True))
    if boards[0].driver == "opensourceris":
        return OpenSourceRisBoard(panels[0], _port(boards[0].table, faults), faults)
    if all(is_openris(board.table, panel) for board, panel in pairs):
        return OpenRisServer({int(board.table["prefix"]): panel for board, panel in pairs}, faults)
    syntaxes = [
        FrameSyntax(
            panel, board.context.levels, (board.context.group_rows, board.context.group_columns), board.table
        )
        for board, panel in pairs
    ]
    return GenericBoard(syntaxes, _port(boards[0].table, faults), faults)


def _port(table: Mapping[str, Any], faults: SerialFaults) -> Port:
    if faults.socket or table["port"].startswith("socket:") or not has_terminals():
        return LoopbackPort()
    return PseudoTerminal(table.get("baud", 115_200))


def _boards(config: Config) -> dict[str, _HungBoard]:
    driver, surface = config.devices["surface"]["driver"], build_device(config, "surface")
    if driver != "boards":
        table = driver_options(config, "surface").model_dump()
        return {"surface": _HungBoard(driver, table, device_context(config, "surface"))}
    return {
        member.context.name: _HungBoard(
            member.driver,
            member.options.model_dump(),
            member.context,
            member.row * config.surface.columns + member.column,
        )
        for member in surface.members
    }


def _faults(config: Config, names: list[str]) -> dict[str, SerialFaults]:
    """Return each board's faults: those of [sim.faults.surface], and over them its own."""
    table = dict(config.sim.faults.get("surface", {}))
    own = {} if names == ["surface"] else table.pop("boards", {})
    short = {name.rpartition(".")[2]: name for name in names}
    if not isinstance(own, dict) or not all(key in short and isinstance(own[key], dict) for key in own):
        raise InputError(f"sim.faults.surface.boards should have a table for any of: {', '.join(short)}.")
    validated(SerialFaults, table, "config", "sim.faults.surface.")
    return {
        name: validated(SerialFaults, table | own.get(key, {}), "config", f"sim.faults.{name}.")
        for key, name in short.items()
    }


def _real_boards(config: Config, faults: Mapping[str, SerialFaults]) -> dict[str, _HungBoard]:
    """Return the boards as they really are, which `actual` sets apart from their tables."""
    table = config.devices["surface"]
    if "surface" in faults:
        table = table | faults["surface"].actual
    else:
        boards = {key: own | faults[f"surface.boards.{key}"].actual for key, own in table["boards"].items()}
        table = table | {"boards": boards}
    try:
        return _boards(config.model_copy(update={"devices": config.devices | {"surface": table}}))
    except InputError as error:
        raise InputError(f"With sim.faults.surface.actual: {error.cause}", error.remedy) from None
