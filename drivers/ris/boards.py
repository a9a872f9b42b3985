"""Several boards as one surface, each with its own driver, port, place and mounting."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np

from controller.bench.interfaces import DeviceContext, Pattern, Settings
from controller.errors import DeviceError, InputError, RisloopError
from controller.shapes import IntArray
from drivers.ris.generic import GenericSerialRis
from drivers.ris.layout import BoardsOptions, Member, lay_out
from drivers.ris.opensourceris import OpenSourceRis
from drivers.ris.options import mounted_grid

_CONFIRMATIONS = ("nothing", "reply", "read-back")


class Boards:
    """A pattern counts only when every board has confirmed its part.

    Boards on different ports are spoken to at the same time, so four take as long as one. A lab's own driver
    is always called from the caller's thread, since a vendor's library may insist on that.

    Attributes:
        members: Each board's place and options.
    """

    Options = BoardsOptions

    def __init__(self, options: BoardsOptions, context: DeviceContext) -> None:
        self._context = context
        self.members = lay_out(options, context)
        self._drivers: dict[str, Any] = {
            member.name: options.driver(member.name)(member.options, member.context)
            for member in self.members
        }
        self._ports = self._by_port()

    def claims(self) -> tuple[str, ...]:
        return tuple(sorted({claim for member in self.members for claim in self._claims(member)}))

    def open(self) -> None:
        try:
            self._on_all(lambda _, driver: driver.open())
        except BaseException:
            with suppress(Exception):  # the failure to open is the one to report
                self.close()
            raise

    def close(self) -> None:
        self._on_all(lambda _, driver: driver.close(), whatever_happens=True)

    def settings(self) -> Settings:
        """Return each board's settings under its name, and the weakest way in which any confirms a pattern."""
        tables = {name: driver.settings() for name, driver in self._drivers.items()}
        settings = {f"{name}.{key}": table[key] for name, table in tables.items() for key in table}
        ways = [way for way in _CONFIRMATIONS if any(t.get("confirmed_by") == way for t in tables.values())]
        return settings | {"confirmed_by": ways[0]} if ways else settings

    def apply(self, pattern: Pattern) -> None:
        states = mounted_grid(pattern, self._context)
        phases = pattern.phases.reshape(states.shape)
        self._on_all(
            lambda member, driver: driver.apply(
                Pattern(phases[member.window].flatten(), states[member.window].flatten())
            )
        )

    def verify(self) -> None:
        """Raise DeviceError if a board that can tell no longer holds its part of the last pattern."""
        self._on_all(lambda _, driver: getattr(driver, "verify", tuple)())

    def read(self) -> IntArray:
        """Return the states in the boards' memories. An element in a gap counts as state 0."""
        states = np.zeros((self._context.rows, self._context.columns), np.int64)
        for member in self.members:
            if not hasattr(driver := self._drivers[member.name], "read"):
                raise InputError(
                    f"{member.context.name}: the {member.driver!r} driver cannot fetch a pattern."
                )
            states[member.window] = np.reshape(driver.read(), (member.context.rows, member.context.columns))
        return states.ravel()

    def diagnose(self) -> list[RisloopError]:
        """Return the problems of every board."""
        problems: list[RisloopError] = []
        for port in self._ports:
            first = self._drivers[port[0].name]
            if len(port) == 1 and hasattr(first, "diagnose"):
                problems += first.diagnose()
                continue
            try:
                first.open()
                for member in port if len(port) > 1 else ():
                    problems += self._drivers[member.name].try_a_pattern()
            except RisloopError as error:
                problems.append(error)
            finally:
                first.close()
        return problems

    def _claims(self, member: Member) -> tuple[str, ...]:
        return tuple(getattr(self._drivers[member.name], "claims", tuple)())

    def _by_port(self) -> list[list[Member]]:
        """Return the boards of each port, and let those that share one share its link."""
        ports: dict[object, list[Member]] = {}
        for member in self.members:
            key: object = member.name
            table = member.options.model_dump()
            if _is_bundled(self._drivers[member.name]) and (table["port"] or table["usb_serial"]):
                key = self._claims(member)
            for other in ports.setdefault(key, []):
                _check_sharing(other, member)
            if ports[key]:
                self._drivers[member.name].share_port_of(self._drivers[ports[key][0].name])
            ports[key].append(member)
        return list(ports.values())

    def _on_all(self, act: Callable[[Member, Any], object], whatever_happens: bool = False) -> None:
        """Act on every board, and raise one error for all that failed. A failure ends the work on its port."""

        def on_port(port: list[Member]) -> list[Exception]:
            errors = []
            for member in port:
                try:
                    act(member, self._drivers[member.name])
                except Exception as error:
                    errors.append(error)
                    if not whatever_happens:
                        break
            return errors

        aside = [port for port in self._ports[1:] if _is_bundled(self._drivers[port[0].name])]
        with ThreadPoolExecutor(len(aside) or 1, "board") as pool:
            running = {port[0].name: pool.submit(on_port, port) for port in aside}
            here = {port[0].name: on_port(port) for port in self._ports if port[0].name not in running}
        outcomes = here | {name: future.result() for name, future in running.items()}
        _raise_together([error for port in self._ports for error in outcomes[port[0].name]])


def _is_bundled(driver: object) -> bool:
    return type(driver) in (GenericSerialRis, OpenSourceRis)


def _check_sharing(first: Member, second: Member) -> None:
    ours, theirs = first.options.model_dump(), second.options.model_dump()
    cause = f"devices.{first.context.name} and devices.{second.context.name} have the same port"
    if {first.driver, second.driver} != {"serial"} or ours["prefix"] == theirs["prefix"]:
        raise InputError(
            f"{cause}.",
            "Give each board its own. `serial` boards behind one controller may share it, each with its own prefix.",
        )
    if ours["baud"] != theirs["baud"]:
        raise InputError(f"{cause}, but not the same baud.")


def _raise_together(errors: list[Exception]) -> None:
    failures = [error for error in errors if isinstance(error, DeviceError)]
    for error in errors:
        if len(errors) == 1 or error not in failures:
            raise error
    if failures:
        remedies = dict.fromkeys(error.remedy for error in failures if error.remedy)
        raise DeviceError("\n".join(error.cause for error in failures), "\n".join(remedies))
