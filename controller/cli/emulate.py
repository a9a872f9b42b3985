"""`risloop emulate`: leave a config's emulators running, for a user's own scripts or a rehearsal."""

import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.options import ConfigArgument, SetOption

if TYPE_CHECKING:
    from controller.bench.emulation import EmulatedRoom

_LOOK_S = 0.05
_PAUSE_S = 0.5  # a shorter gap, as between two buffers, is not worth a line


def emulate(
    config: ConfigArgument = "office",
    write: Annotated[
        Path | None,
        typer.Option("--write", metavar="FILE", help="Write the config with the emulators' addresses."),
    ] = None,
    overrides: SetOption = None,
) -> None:
    """Run an emulator for each of a config's devices, until Ctrl-C."""
    from controller.bench.emulation import start_emulators, write_ready_config
    from controller.config.loading import load_config

    with start_emulators(load_config(config, overrides or ())) as emulation:
        moves: SimpleQueue[None] = SimpleQueue()
        by_signal = ""
        if hasattr(signal, "SIGUSR1"):  # Windows has none
            signal.signal(signal.SIGUSR1, lambda *_: moves.put(None))
            by_signal = f" (or: kill -USR1 {os.getpid()})"
        if write:
            write_ready_config(emulation, write)
        for name, options in emulation.addresses.items():
            typer.echo(f"{name:<12} " + "  ".join(f"{key} = {value}" for key, value in options.items()))
        parts = emulation.config.parts
        if write:
            job = "run" if parts.links else "search"
            typer.echo(f"Wrote {write}. Try: risloop {job} {write} --backend hardware")
        if parts.target:
            typer.echo(
                "When a run asks you to clear the scene or to put the target back, "
                f"first press Enter HERE{by_signal}."
            )
            threading.Thread(target=_on_each_line, args=(lambda: moves.put(None),), daemon=True).start()
        typer.echo("Ctrl-C stops.")
        _watch(emulation.room, moves)


def _on_each_line(act: Callable[[], None]) -> None:
    # Reading the terminal would suspend a job in the background; with the signal blocked, the read fails.
    if hasattr(signal, "pthread_sigmask") and hasattr(signal, "SIGTTIN"):
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTTIN})
    with suppress(OSError):
        while typed := os.read(0, 1):  # not sys.stdin, whose lock this thread would hold at exit
            if typed == b"\n":
                act()


def _watch(room: "EmulatedRoom", moves: SimpleQueue[None]) -> None:
    shown, present, heard_at = None, True, -_PAUSE_S
    while True:
        while not moves.empty():
            moves.get()
            present = not present
            room.set_target(present)
            typer.echo("The target is in its place." if present else "The target is out of the scene.")
        if room.on_air:
            heard_at = time.monotonic()
        on_air = time.monotonic() - heard_at < _PAUSE_S
        if on_air != shown:
            typer.echo(f"{time.strftime('%H:%M:%S')} {'ON AIR' if on_air else 'nothing on air'}")
            shown = on_air
        time.sleep(_LOOK_S)
