"""The shipped software-channel flowgraph under real GNU Radio, with the simulated room as its channel."""

import io
import math
import os
import shlex
import shutil
import subprocess
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import zmq

from controller.config.schema import Config
from controller.errors import DeviceError, InputError
from controller.model.units import dbm_to_watts, from_db
from controller.shadowing import configs_folder
from sim.emulators import zeromq_wire as wire
from sim.emulators.zeromq_addresses import free_address
from sim.emulators.zeromq_sink import full_scale_dbm
from sim.room import Room

_PATIENCE_S = 120.0  # starting GNU Radio on a busy machine is slow
_STOP_S = 5.0
_REPEAT_MS = 100

# The flowgraph ends when its input closes, so it cannot outlive a killed parent.
_LAUNCHER = """
import os, threading, software_channel
threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
software_channel.main()
"""


def _grcc() -> str:
    if (path := shutil.which("grcc")) is None:
        raise DeviceError(
            "GNU Radio's grcc is not installed.", "Install GNU Radio (Debian: apt install gnuradio)."
        )
    return path


def gnuradio_python() -> list[str]:
    """Return the command of the Python that GNU Radio belongs to, which is seldom this one."""
    grcc = Path(_grcc())
    with grcc.open(errors="replace") as script:
        first_line = script.readline()
    if first_line.startswith("#!"):
        return shlex.split(first_line[2:])
    # On Windows it is a program or a batch file, somewhere under the folder of its Python.
    return [str(next((p / "python.exe" for p in grcc.parents if (p / "python.exe").exists()), "python"))]


@cache
def compiled_flowgraphs() -> "TemporaryDirectory[str]":
    """Compile the shipped flowgraphs, once for each process, and return the folder. None is run."""
    folder = TemporaryDirectory(prefix="risloop-")
    sources = sorted((configs_folder() / "flowgraphs").glob("*.grc"))
    command = [_grcc(), "-o", folder.name, *map(str, sources)]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode:
        raise DeviceError(
            f"grcc could not compile the flowgraphs:\n{(result.stdout + result.stderr)[-2000:]}",
            "They need GNU Radio 3.10.5 or later.",
        )
    return folder


@contextmanager
def software_channel(
    room: Room, config: Config, options: Mapping[str, Any], folder: Path
) -> Iterator[dict[str, dict[str, Any]]]:
    """Run the flowgraph with its sockets in `folder`, and yield the options that point each driver to it."""
    if missing := [name for name in ("transmitter", *room.links) if name not in options]:
        raise InputError(f"sim.faults.zmq.real_gnuradio needs the zmq driver for {', '.join(missing)} too.")
    users = [link for link in room.links if link != "radar"]
    if looped := [link for link in users if options[link].loopback]:
        raise InputError(f"The software channel has a loopback for the radar only, not for {looped[0]}.")
    loopback = "radar" in options and options["radar"].loopback
    at = {
        name: free_address(folder, name)
        for name in ("command", "reply", "stream", "radar", "user", "own", "channel")
    }
    parameters = {f"{name}-address": address for name, address in at.items()} | {
        "carrier-hz": config.radio.carrier_hz,
        "sample-rate-hz": config.radio.sample_rate_hz,
        "tx-gain-db": options["transmitter"].gain_db,
        "antennas": config.radio.antennas,
        "users": max(len(users), 1),
        "loopback": int(loopback),
        "seed": config.run.seed,
    }
    radar_channels = config.radio.antennas + loopback
    addresses = {
        "transmitter": {
            "address": at["command"],
            "reply_address": at["reply"],
            "stream_address": at["stream"],
        },
        "radar": _receiver(at["radar"], radar_channels, 0, buffers=2),
        **{link: _receiver(at["user"], len(users), index, buffers=1) for index, link in enumerate(users)},
    }
    with ExitStack() as stack:
        process = stack.enter_context(_running(parameters, folder / "console"))
        feed = _ChannelFeed(room, config, options, at, process, folder / "console")
        stack.callback(feed.close)
        feed.push()
        room.watch(feed.push)
        yield {name: addresses[name] for name in options}


def _receiver(address: str, vlen: int, first: int, buffers: int) -> dict[str, Any]:
    held = buffers * (8192 // vlen + 512)  # a buffer is 64 KiB, rounded up to whole pages of whole items
    return {"address": address, "stream_channels": vlen, "first_channel": first, "flush_samples": held}


@contextmanager
def _running(parameters: Mapping[str, Any], console: Path) -> Iterator["subprocess.Popen[bytes]"]:
    command = [
        *gnuradio_python(),
        "-c",
        _LAUNCHER,
        *(f"--{key}={value}" for key, value in parameters.items()),
    ]
    with (
        console.open("wb") as output,
        subprocess.Popen(
            command,
            cwd=compiled_flowgraphs().name,
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,  # after Ctrl-C it must still be there, to be silenced
        ) as process,
    ):
        try:
            yield process
        finally:
            try:
                process.communicate(timeout=_STOP_S)
            except subprocess.TimeoutExpired:
                process.kill()


class _ChannelFeed:
    """Keeps the flowgraph's Channel block equal to the room."""

    def __init__(
        self,
        room: Room,
        config: Config,
        options: Mapping[str, Any],
        at: Mapping[str, str],
        process: "subprocess.Popen[bytes]",
        console: Path,
    ) -> None:
        self._room, self._config, self._options = room, config, options
        self._process, self._console = process, console
        self._lock = threading.Lock()  # the loop changes the room, and so does the board's emulator
        self._id = 0
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.reconnect_ivl = 20
        self._matrices, self._replies = self._context.socket(zmq.PUSH), self._context.socket(zmq.SUB)
        self._matrices.immediate = True
        self._matrices.connect(at["channel"])
        self._replies.rcvhwm = 0  # the Player's replies pile up here too, between two changes
        self._replies.subscribe(b"")
        self._replies.connect(at["reply"])

    def close(self) -> None:
        with self._lock:
            self._context.destroy(linger=0)

    def push(self) -> None:
        """Return once the flowgraph has the room's present channel."""
        with self._lock:
            if self._context.closed:
                return
            self._id -= 1  # a driver's ids are positive
            message = wire.dump({"id": self._id, **self._channel()})
            deadline = time.monotonic() + _PATIENCE_S
            while self._process.poll() is None and time.monotonic() < deadline:
                if self._matrices.poll(_REPEAT_MS, zmq.POLLOUT):
                    self._matrices.send(message)
                    if self._confirmed():
                        return
            console = self._console.read_text(errors="replace")[-2000:]
            raise DeviceError(f"The software-channel flowgraph does not answer. Its console:\n{console}")

    def _confirmed(self) -> bool:
        while self._replies.poll(_REPEAT_MS):
            reply = wire.load(io.BytesIO(self._replies.recv()))
            if reply["id"] == self._id:
                if "error" in reply:
                    raise DeviceError(f"The software channel refused the room: {reply['error']}.")
                return True
        return False

    def _channel(self) -> dict[str, Any]:
        room, config = self._room, self._config
        sent_w = dbm_to_watts(self._options["transmitter"].full_scale_dbm)
        rows, noise = [], []
        # The flowgraph always has a radar and a user. One that the bench lacks hears nothing.
        for link in ("radar", *([link for link in room.links if link != "radar"] or ["user1"])):
            if link not in room.links:
                rows += [[0j] * config.radio.antennas] * room.antennas(link)
                noise += [0.0] * room.antennas(link)
                continue
            response = room.response(link)
            if self._options[link].loopback:
                pad = math.sqrt(from_db(room.LOOPBACK_DBM - config.design.power_dbm))
                response = np.vstack([response, np.full(config.radio.antennas, pad)])
            full_scale_w = dbm_to_watts(full_scale_dbm(config, link))
            rows += (response * math.sqrt(sent_w / full_scale_w)).tolist()
            noise += [math.sqrt(room.noise_power_w(link) / full_scale_w)] * len(response)
        return {"matrix": rows, "noise": noise}
