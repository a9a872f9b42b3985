"""An instrument as its table in the config describes it."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.config.section import Section

CARRIER = "{carrier_hz}"
_SWITCHES_ON = re.compile(r"(?:^|;)\s*:?OUTP(?:UT)?\d*(?::STATE?)?\s+(?:ON|1)\b", re.IGNORECASE)


def _one_line(command: str) -> str:
    if not all(" " <= character <= "~" for character in command):
        raise ValueError(f"a command is one line of ASCII text, without its ending; got {command!r}.")
    if unknown := re.search(r"\{\w*\}", command.replace(CARRIER, "")):
        raise ValueError(f"only {CARRIER} can be filled in, not {unknown[0]}.")
    return command.strip()


class InstrumentOptions(Section):
    resource: str = ""
    """The VISA address, such as TCPIP::192.0.2.7::5025::SOCKET."""
    library: str = "@py"
    """The VISA library: `@py` for pyvisa-py, or `@ivi` for a maker's."""
    timeout_s: float = Field(5.0, ge=0.01, le=3600)
    """How long an answer may take, the sweep included."""
    attempts: int = Field(3, ge=1, le=100)
    """How often an exchange is tried before it is an error."""
    ending: Literal["\n", "\r\n"] = "\n"
    """What follows each command."""
    setup: list[str] = Field(default_factory=list)
    """Commands sent on each connection."""
    restore: list[str] = Field(default_factory=list)
    """Commands sent on closing."""
    error_query: str | None = None
    """What asks for the oldest error; "" if nothing does. If unset, SYST:ERR? is used where it is answered."""

    @field_validator("setup", "restore")
    @classmethod
    def _commands(cls, commands: list[str]) -> list[str]:
        return [_one_line(command) for command in commands if command.strip()]

    @field_validator("error_query")
    @classmethod
    def _question(cls, command: str | None) -> str | None:
        return command and _one_line(command)

    def _leave_the_output_alone(self) -> None:
        for command in filter(_SWITCHES_ON.search, (*self.setup, *self.restore)):
            raise ValueError(f"remove {command!r}: risloop switches the output on itself, inside [safety].")


class SourceOptions(Section):
    """Each header is sent with a value to set it, and with a question mark to read it back."""

    frequency: str = "SOUR:FREQ"
    """The header of the frequency in Hz."""
    level: str = "SOUR:POW"
    """The header of the level in dBm."""
    output: str = "OUTP:STAT"
    """The header of the output's switch."""
    gain_db: float = Field(0.0, ge=-200, le=200)
    """The gain from the instrument's output to the antenna: amplifiers less cables and pads."""

    @field_validator("frequency", "level", "output")
    @classmethod
    def _header(cls, header: str) -> str:
        if not re.fullmatch(r":?[A-Za-z]\w*(:[A-Za-z]\w*)*", header, re.ASCII):
            raise ValueError(f"expected a header such as SOUR:POW, with no value and no ?, got {header!r}.")
        return header


class GeneratorOptions(InstrumentOptions, SourceOptions):
    @model_validator(mode="after")
    def _safe(self) -> Self:
        self._leave_the_output_alone()
        return self


class MeterOptions(InstrumentOptions):
    query: str
    """What asks for the result."""
    trigger: str = ""
    """What starts one sweep and waits for its end, such as INIT;*OPC?."""
    wait_s: float = Field(0.0, ge=0, le=3600)
    """A wait before `query`. A meter that sweeps by itself needs two sweeps' time."""
    values: Literal["dbm", "watts", "complex"] = "dbm"
    """What the numbers are. Complex ones are S21, as pairs of a real and an imaginary part."""
    trace: Literal["peak", "mean", "centre"] | None = None
    """How many points become one reading. If unset: the peak of powers, or the centre of complex values."""
    block: Literal["float32_le", "float32_be", "float64_le", "float64_be"] | None = None
    """The numbers in a binary block. If unset, it is the one layout that gives likely powers in dBm."""
    offset_db: float = Field(0.0, ge=-200, le=200)
    """Added to each reading, as for a cable's loss."""
    source: SourceOptions | None = None
    """The instrument's own source, as of a VNA."""

    @field_validator("query", "trigger")
    @classmethod
    def _command(cls, command: str) -> str:
        return _one_line(command)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.query:
            raise ValueError("query is empty. It is what asks for a reading, such as READ?.")
        if self.source is not None:
            self._leave_the_output_alone()
        return self
