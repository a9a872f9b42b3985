"""The checksums that a serial board's frames may carry."""

import binascii
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Literal, TypeAlias

ChecksumName: TypeAlias = Literal[
    "xor",
    "sum",
    "sum16",
    "negated_sum",
    "inverted_sum",
    "crc8",
    "crc8_maxim",
    "crc16_modbus",
    "crc16_ccitt_false",
    "crc16_xmodem",
    "crc32",
]


def _crc8(data: bytes) -> int:
    register = 0
    for byte in data:
        register ^= byte
        for _ in range(8):
            register = register << 1 ^ (0x107 if register & 0x80 else 0)
    return register


def _reflected_crc(polynomial: int, register: int, data: bytes) -> int:
    for byte in data:
        register ^= byte
        for _ in range(8):
            register = register >> 1 ^ (polynomial if register & 1 else 0)
    return register


# Each one's width in bytes, and its value before that is cut to the width.
_RULES: dict[ChecksumName, tuple[int, Callable[[bytes], int]]] = {
    "xor": (1, lambda data: reduce(operator.xor, data, 0)),
    "sum": (1, sum),
    "sum16": (2, sum),
    "negated_sum": (1, lambda data: -sum(data)),
    "inverted_sum": (1, lambda data: ~sum(data)),
    "crc8": (1, _crc8),
    "crc8_maxim": (1, partial(_reflected_crc, 0x8C, 0)),
    "crc16_modbus": (2, partial(_reflected_crc, 0xA001, 0xFFFF)),
    "crc16_ccitt_false": (2, lambda data: binascii.crc_hqx(data, 0xFFFF)),
    "crc16_xmodem": (2, lambda data: binascii.crc_hqx(data, 0)),
    "crc32": (4, binascii.crc32),
}


def checksum(name: ChecksumName, data: bytes) -> bytes:
    """Return a checksum's bytes, the most significant first."""
    width, rule = _RULES[name]
    return (rule(data) % (1 << 8 * width)).to_bytes(width, "big")
