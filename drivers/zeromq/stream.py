"""The messages of GNU Radio's ZeroMQ stream blocks, with Pass Tags on.

A header and the tags come first, then little-endian complex64 samples with the channels interleaved.
"""

import struct
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from controller.shapes import ComplexArray
from drivers.zeromq.pmt import FormatError, Reader, Value, serialize

SAMPLE = np.dtype("<c8")

_MAGIC = struct.pack("<HB", 0x5FF0, 1)  # with the header's version


@dataclass(frozen=True, eq=False)
class Message:
    """A piece of a stream.

    Attributes:
        offset: How many items the sink had been given before this piece. An item is a sample of each channel.
        tags: Each tag's value, by its key.
        samples: Flat, since the message does not say how many channels it holds.
    """

    offset: int
    tags: Mapping[str, Value]
    samples: ComplexArray


def interleave(samples: ComplexArray) -> bytes:
    """Return samples of shape (channels, count) as whole items: part of one kills a source's thread."""
    return samples.T.astype(SAMPLE).tobytes()


def pack(items: bytes, tags: Mapping[str, Value]) -> bytes:
    """Return a message with these tags on its first item."""
    on_first_item = (
        bytes(8) + serialize(key) + serialize(value) + serialize(False) for key, value in tags.items()
    )
    return b"".join((_MAGIC, struct.pack("<QQ", 0, len(tags)), *on_first_item, items))


def unpack(data: bytes) -> Message:
    """Return the message in `data`, or raise FormatError."""
    if not data.startswith(_MAGIC):
        raise FormatError("it has no tag header")
    reader = Reader(data)
    reader.take(len(_MAGIC))
    offset, tag_count = reader.unpack("<QQ")
    tags = {}
    for _ in range(tag_count):
        reader.take(8)  # the tag's own offset
        key, value, _source = reader.value(), reader.value(), reader.value()
        tags[str(key)] = value
    if (len(data) - reader.position) % SAMPLE.itemsize:
        raise FormatError("it does not hold whole complex samples")
    return Message(offset, tags, np.frombuffer(data, SAMPLE, offset=reader.position))
