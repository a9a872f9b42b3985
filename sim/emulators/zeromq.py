"""Emulates the GNU Radio flowgraph behind every device whose driver is `zmq`, on loopback sockets."""

import tempfile
import threading
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import zmq

from controller.bench.registry import device_names, driver_options
from controller.config.schema import Config
from controller.config.section import validated
from controller.errors import InputError
from sim.emulators.zeromq_addresses import free_address
from sim.emulators.zeromq_faults import Condition, ZeromqFaults
from sim.emulators.zeromq_gnuradio import software_channel
from sim.emulators.zeromq_player import Player
from sim.emulators.zeromq_sink import Sink, full_scale_dbm
from sim.room import Room


@dataclass(frozen=True)
class ZeromqRadios:
    """A running flowgraph.

    Attributes:
        addresses: For each device, the options to merge into its table.
        commands: How many commands of each kind the emulated transmitter has been sent.
    """

    addresses: dict[str, dict[str, Any]]
    condition: Condition
    commands: Counter[str] = field(default_factory=Counter)

    def inject(self, **faults: Any) -> None:
        """Change these faults from now on."""
        self.condition.faults = _checked(self.condition.faults.model_dump() | faults, list(self.addresses))


@contextmanager
def zeromq_radios(room: Room, config: Config, faults: Mapping[str, Any]) -> Iterator[ZeromqRadios]:
    """Serve the config's ZeroMQ radios from `room`, and leave nothing on air afterwards.

    Args:
        faults: The config's [sim.faults.zmq] table.
    """
    names = [name for name in device_names(config) if config.devices.get(name, {}).get("driver") == "zmq"]
    condition = Condition(_checked(faults, names))
    options = {name: driver_options(config, name) for name in names}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="risloop-")))
        if condition.faults.real_gnuradio:
            yield ZeromqRadios(
                stack.enter_context(software_channel(room, config, options, folder)), condition
            )
        else:
            yield stack.enter_context(_emulated(room, config, options, condition, folder))


def _checked(table: Mapping[str, Any], names: list[str]) -> ZeromqFaults:
    if not isinstance(table, Mapping):
        raise InputError(f"sim.faults.zmq should be a table, got {table!r:.60}.")
    faults = validated(ZeromqFaults, table, "config", "sim.faults.zmq.")
    if strangers := sorted(set(faults.silent) - set(names)):
        raise InputError(
            f"sim.faults.zmq.silent names {', '.join(strangers)}.",
            f"The devices with the zmq driver are: {', '.join(names) or 'none'}.",
        )
    if faults.real_gnuradio and faults.model_dump(exclude_defaults=True).keys() != {"real_gnuradio"}:
        raise InputError("sim.faults.zmq.real_gnuradio takes no other faults: only the emulator has them.")
    return faults


@contextmanager
def _emulated(
    room: Room, config: Config, options: Mapping[str, Any], condition: Condition, folder: Path
) -> Iterator[ZeromqRadios]:
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    parts: dict[str, Player | Sink] = {}
    commands: Counter[str] = Counter()
    try:
        for name, own in options.items():
            if name == "transmitter":
                player = Player(context, room, condition, config.radio, own, free_address(folder, "stream"))
                parts[name], commands = player, player.commands
            else:
                parts[name] = Sink(context, room, condition, name, own, full_scale_dbm(config, name))
    except BaseException:
        context.destroy(linger=0)
        raise
    threads = [
        threading.Thread(target=part.serve, name=f"zmq {name}", daemon=True) for name, part in parts.items()
    ]
    for thread in threads:
        thread.start()
    try:
        yield ZeromqRadios({name: part.addresses for name, part in parts.items()}, condition, commands)
    finally:
        condition.stopping.set()
        context.term()  # wakes each thread, which then closes its own sockets
        for thread in threads:
            thread.join()
