"""IIO devices, channels and attributes, and the XML in which iiod describes them."""

import errno
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, SubElement, tostring

# libiio validates against the document's own DTD, and complains if there is none.
_PREAMBLE = """<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [
<!ELEMENT context (device)*><!ATTLIST context name CDATA #REQUIRED description CDATA #IMPLIED>
<!ELEMENT device (channel|attribute)*><!ATTLIST device id CDATA #REQUIRED name CDATA #REQUIRED>
<!ELEMENT channel (scan-element?,attribute*)>
<!ATTLIST channel id CDATA #REQUIRED type CDATA #REQUIRED name CDATA #IMPLIED>
<!ELEMENT scan-element EMPTY><!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>
<!ELEMENT attribute EMPTY><!ATTLIST attribute name CDATA #REQUIRED>]>"""


class RefusalError(Exception):
    """The kernel's answer to a command that it will not carry out."""

    def __init__(self, code: int = errno.EINVAL) -> None:
        super().__init__(code)
        self.code = code


@dataclass(frozen=True)
class Attribute:
    """A sysfs file. Without `write` it is read-only."""

    read: Callable[[], object]
    write: Callable[[str], None] | None = None


@dataclass(frozen=True)
class Channel:
    """`scan` gives a streaming channel's place in a sample, and its format."""

    id: str
    output: bool
    attributes: dict[str, Attribute]
    name: str = ""
    scan: tuple[int, str] | None = None


@dataclass(frozen=True)
class IioDevice:
    name: str
    channels: list[Channel]
    attributes: dict[str, Attribute] = field(default_factory=dict)


def stored(value: str) -> Attribute:
    """Return an attribute that only remembers what was written."""
    cell = [value]
    return Attribute(lambda: cell[0], lambda text: cell.__setitem__(0, text))


def within(text: str, low: float, high: float) -> float:
    """Return a written number, which must lie in a range."""
    try:
        value = float(text.removesuffix("dB"))
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise RefusalError
    return value


def describe(devices: Iterable[tuple[str, IioDevice]], description: str) -> bytes:
    """Return the answer to PRINT, for devices and their ids."""
    root = Element("context", name="network", description=description)
    for identity, device in devices:
        node = SubElement(root, "device", id=identity, name=device.name)
        for channel in device.channels:
            leaf = SubElement(node, "channel", id=channel.id, type="output" if channel.output else "input")
            if channel.name:
                leaf.set("name", channel.name)
            if channel.scan:
                SubElement(leaf, "scan-element", index=str(channel.scan[0]), format=channel.scan[1])
            leaf.extend([Element("attribute", name=name) for name in channel.attributes])
        node.extend([Element("attribute", name=name) for name in device.attributes])
    return _PREAMBLE.encode() + tostring(root)
