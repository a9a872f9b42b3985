"""ZeroMQ sockets that never block without a bound, and keep nothing for a peer that is not there."""

import math
import re
import time
from typing import Annotated, TypeAlias

import zmq
from pydantic import AfterValidator

from controller import limits
from controller.errors import DeviceError

Socket: TypeAlias = "zmq.Socket[bytes]"


def _checked(address: str) -> str:
    tcp = re.fullmatch(r"tcp://[^\s/]+:(\d{1,5})", address, re.ASCII)
    if not (0 < int(tcp[1]) < 2**16 if tcp else re.fullmatch(r"ipc://[^\0]+", address)):
        raise ValueError(f"expected tcp://HOST:PORT or ipc://PATH, got {address!r:.80}.")
    return address


Address = Annotated[str, AfterValidator(_checked)]


def claim(address: str) -> str:
    """Return the name under which an address is locked against a second controller."""
    return "zmq:" + address.replace("://localhost:", "://127.0.0.1:")


def open_socket(
    context: "zmq.Context[Socket]", kind: int, address: str, name: str, bind: bool = False
) -> Socket:
    """Return a socket of device `name`, connected or bound to an address."""
    socket = context.socket(kind)
    socket.linger = 0
    socket.maxmsgsize = limits.MAX_MESSAGE_BYTES
    socket.ipv6 = "://[" in address
    if kind == zmq.SUB:
        socket.subscribe(b"")
    else:
        # Otherwise a command would wait in a queue, and go on air whenever a flowgraph came up.
        socket.immediate = True
    try:
        (socket.bind if bind else socket.connect)(address)
    except zmq.ZMQError as error:
        socket.close()
        raise DeviceError(
            f"{name}: cannot {'listen on' if bind else 'connect to'} {address}: {zmq.strerror(error.errno or 0)}.",
            "It must be an address of this computer, in numbers, that no other program is using."
            if bind
            else f"Check the address in [devices.{name}].",
        ) from None
    return socket


def ready(socket: Socket, event: int, deadline: float) -> bool:
    """Wait until a socket can be read or written, but not past a time of `time.monotonic`."""
    return bool(socket.poll(max(0, math.ceil(1000 * (deadline - time.monotonic()))), event))


def deliver(socket: Socket, message: bytes, deadline: float) -> bool:
    """Hand a message to a connected peer. Return whether there was one in time."""
    if not ready(socket, zmq.POLLOUT, deadline):
        return False
    try:
        socket.send(message, zmq.NOBLOCK)
    except zmq.Again:
        return False
    return True
