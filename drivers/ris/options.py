"""The options that every serial surface has, and what its mounting does to a pattern."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from controller.bench.interfaces import DeviceContext, Pattern
from controller.config.section import Section
from controller.errors import InputError
from controller.shapes import IntArray


class SerialOptions(Section):
    port: str = ""
    """A device such as /dev/ttyUSB0 or COM3, or a pyserial URL."""
    usb_serial: str = ""
    """The USB serial number, in place of `port`. It survives replugging."""
    timeout_s: float = Field(0.5, ge=0.01, le=600)
    """The deadline of one attempt at an exchange."""
    attempts: int = Field(3, ge=1, le=100)
    """How often an exchange is tried before it is an error."""
    settle_s: float = Field(0.0, ge=0, le=600)
    """The wait after a pattern is confirmed."""
    rotation_deg: Literal[0, 90, 180, 270] = 0
    """How far the board is turned from upright, clockwise as seen from the front."""
    mirrored: bool = False
    """Whether the upright board numbers its columns from the right, as seen from the front."""

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if self.port and self.usb_serial:
            raise ValueError("give port or usb_serial, not both.")
        return self


def mounted_grid(pattern: Pattern, context: DeviceContext) -> IntArray:
    """Return a pattern's states in the rows and columns of the surface as mounted."""
    states = pattern.states
    count = context.rows * context.columns
    if states is None or states.size != count or not 0 <= states.min() <= states.max() < context.levels:
        raise InputError(f"{context.name}: a pattern needs {count} states from 0 to {context.levels - 1}.")
    return states.reshape(context.rows, context.columns)


def upright(grid: IntArray, options: SerialOptions) -> IntArray:
    """Return a mounted grid in the board's own rows and columns."""
    turned = np.rot90(grid, options.rotation_deg // 90)
    return np.fliplr(turned) if options.mirrored else turned


def mounted_states(grid: IntArray, options: SerialOptions) -> IntArray:
    """Return the states of a board's rows and columns as they are seen from the front, row by row."""
    turned = np.fliplr(grid) if options.mirrored else grid
    return np.rot90(turned, -options.rotation_deg // 90).ravel()
