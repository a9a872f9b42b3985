"""The flowgraph's side of GNU Radio's wire formats, written apart from the drivers' code on purpose."""

import io
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from controller.shapes import ComplexArray

CONVERTER_BITS = 12
TAG_HEADER = struct.Struct("<HBQQ")


def dump(value: Any) -> bytes:
    """Return a value as a serialized PMT."""
    if isinstance(value, bool):
        return b"\x00" if value else b"\x01"
    if isinstance(value, int):
        return b"\x0d" + value.to_bytes(8, "big", signed=True)
    if isinstance(value, float):
        return b"\x04" + struct.pack("!d", value)
    if isinstance(value, complex):
        return b"\x05" + struct.pack("!2d", value.real, value.imag)
    if isinstance(value, str):
        return b"\x02" + len(value.encode()).to_bytes(2, "big") + value.encode()
    if isinstance(value, Mapping):
        # GNU Radio puts the newest entry first.
        return b"".join(b"\x09\x07" + dump(key) + dump(value[key]) for key in reversed(list(value))) + b"\x06"
    marker = b"\x0c" if isinstance(value, tuple) else b"\x08"
    return marker + len(value).to_bytes(4, "big") + b"".join(dump(item) for item in value)


def load(source: io.BytesIO) -> Any:
    """Return the next serialized PMT, or raise ValueError."""

    def exactly(size: int) -> bytes:
        if len(data := source.read(size)) < size:
            raise ValueError("malformed input stream")
        return data

    def integer(size: int, signed: bool = False) -> int:
        return int.from_bytes(exactly(size), "big", signed=signed)

    match integer(1):
        case 0x00 | 0x01 as marker:
            return marker == 0x00
        case 0x02:
            return exactly(integer(2)).decode()
        case 0x03 | 0x0D as marker:
            return integer(4 if marker == 0x03 else 8, signed=True)
        case 0x04:
            return struct.unpack("!d", exactly(8))[0]
        case 0x05:
            return complex(*struct.unpack("!2d", exactly(16)))
        case 0x06:
            return {}
        case 0x07:
            return load(source), load(source)
        case 0x08:
            return [load(source) for _ in range(integer(4))]
        case 0x09:
            key, value = load(source)
            return load(source) | {key: value}
        case 0x0A if integer(1) == 0:
            size = integer(4)
            exactly(integer(1))
            return exactly(size)
    raise ValueError("malformed input stream")


def sink_message(items: ComplexArray, offset: int, tags: Mapping[str, Any] | None) -> bytes:
    """Return what a stream sink sends for items of shape (count, vlen). `tags` is None with Pass Tags off.

    The tags go on the middle item, since a real sink's messages do not begin where its tags are.
    """
    body = np.ascontiguousarray(items, "<c8").tobytes()
    if tags is None:
        return body
    place = (offset + len(items) // 2).to_bytes(8, "little")
    listed = b"".join(place + dump(key) + dump(value) + dump("usrp_source0") for key, value in tags.items())
    return TAG_HEADER.pack(0x5FF0, 1, offset, len(tags)) + listed + body


def source_items(message: bytes, vlen: int, pass_tags: bool) -> tuple[ComplexArray, dict[str, Any]]:
    """Return a message's items, shape (count, vlen), and its tags. Raise ValueError where a source would."""
    source = io.BytesIO(message)
    tags = {}
    if pass_tags:
        magic, version, _, count = TAG_HEADER.unpack(source.read(TAG_HEADER.size).ljust(TAG_HEADER.size))
        if (magic, version) != (0x5FF0, 1):
            raise ValueError("no tag header")
        for _ in range(count):
            source.read(8)
            key, tags[key], _ = load(source), load(source), load(source)
    return np.frombuffer(source.read(), "<c8").reshape(-1, vlen), tags


def converted(samples: ComplexArray) -> ComplexArray:
    """Return samples, with full scale at 1, after a converter that rounds and saturates I and Q."""
    steps = 2 ** (CONVERTER_BITS - 1)
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    return np.asarray(np.clip(np.rint(parts * steps), -steps, steps - 1) / steps).view(np.complex64)
