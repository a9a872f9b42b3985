"""Addresses for ZeroMQ sockets that another program will bind."""

import socket
from pathlib import Path

import zmq

from sim.emulators.ports import has_terminals


def free_address(folder: Path, name: str) -> str:
    """Return a path, which nothing can take in the meantime; or on Windows, which has none, a free port."""
    if has_terminals() and zmq.has("ipc"):
        return f"ipc://{folder}/{name}"
    with socket.create_server(("127.0.0.1", 0)) as trial:
        return f"tcp://127.0.0.1:{trial.getsockname()[1]}"
