"""What every SCPI instrument has: its setup, its error queue, and getting back in step after a failure."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from controller.bench.interfaces import DeviceContext, Settings
from controller.errors import DeviceError
from drivers.scpi.link import NoAnswer, Refusal, Reply, VisaLink, parsed_resource
from drivers.scpi.options import CARRIER, InstrumentOptions, SourceOptions
from drivers.scpi.source import Source

OPTIONAL_WAIT_S = 0.5
MAX_QUEUED_ERRORS = 100
_QUEUE_ENTRY = re.compile(r'([+-]?\d+)\s*,\s*(?:".*"|[A-Za-z].*)')

ResultT = TypeVar("ResultT")


class Instrument:
    """The base of the meter and the generator. Either may have a source, which is off on opening and closing."""

    def __init__(
        self, options: InstrumentOptions, context: DeviceContext, source: SourceOptions | None
    ) -> None:
        self._name, self._table = context.name, options
        self._carrier = f"{context.carrier_hz:.0f}"
        self._link = VisaLink(context.name, options)
        self._source = None if source is None else Source(source, context, self._send, self._ask)
        self._error_query = options.error_query
        self._identity: str | None = None
        self._unanswered_at: float | None = None
        self._old_errors: list[str] = []
        self._opened = self._timed_out = False

    def claims(self) -> tuple[str, ...]:
        address = parsed_resource(self._name, self._table.resource)
        # One instrument answers on several ports and protocols. Only loopback's ports are separate devices.
        host = getattr(address, "host_address", "").lower()
        shared = host and host != "localhost" and not host.startswith("127.")
        return (f"visa:{host}" if shared else str(address),)

    def open(self) -> None:
        self._opened = False
        if self._source:
            self._source.forget()
        self._connect()
        self._opened = True

    def close(self) -> None:
        if not self._opened:
            return
        try:
            # With neither, `silence` has just failed, and has said so.
            if self._source and (self._link.is_open or self._source.power_dbm is not None):
                self._silence()
        finally:
            with suppress(DeviceError):
                for command in self._table.restore:
                    self._send(command)
                if self._source and self._table.restore:  # a preset switches some sources on
                    self._source.switch_off()
            self._opened = False
            self._link.close()

    def settings(self) -> Settings:
        return {
            "resource": self._table.resource,
            "identity": self._identity or "unknown",
            "error_queue": bool(self._error_query),
            **(self._source.settings() if self._source else {}),
        }

    def _emit(self, power_dbm: float) -> None:
        source = self._required_source()
        source.check_limit(power_dbm)
        try:
            self._retried(lambda: source.switch_on(power_dbm))
        except BaseException:
            with suppress(DeviceError):
                self._silence()
            raise

    def _silence(self) -> None:
        source = self._required_source()
        source.forget()
        self._retried(source.switch_off)

    def _verify(self) -> None:
        self._retried(self._required_source().verify)

    def _required_source(self) -> Source:
        if self._source is None:
            raise DeviceError(f"{self._name} has no source.")
        return self._source

    def _retried(self, exchange: Callable[[], ResultT]) -> ResultT:
        """Carry out an exchange. After a failure it starts again on a new connection, where no old reply waits."""
        if not self._opened:
            raise DeviceError(f"{self._name} is not open.", "Call open() first.")
        failures: list[DeviceError] = []
        self._old_errors = []
        while len(failures) < self._table.attempts:
            try:
                if not self._link.is_open:
                    self._connect()
                self._link.discard()
                return exchange()
            except Refusal as error:
                failures.append(error)
            except BaseException as error:  # after Ctrl-C too, an answer may be on its way
                self._timed_out |= not isinstance(error, DeviceError) or isinstance(error, NoAnswer)
                self._link.close()
                if not isinstance(error, DeviceError):
                    raise
                failures.append(error)
        causes = list(dict.fromkeys(error.cause for error in failures))
        tried = f" That was tried {len(failures)} times." if len(failures) > 1 else ""
        queued = f" Its error queue held: {'; '.join(self._old_errors)}." if self._old_errors else ""
        raise DeviceError(" ".join(causes) + tried + queued, failures[0].remedy) from failures[-1]

    def _connect(self) -> None:
        self._link.open()
        try:
            self._prepare()
        except BaseException:  # half set up, it must not pass for connected
            self._link.close()
            raise

    def _prepare(self) -> None:
        if self._source:  # first of all, and whatever else fails
            self._link.write(self._source.off_command)
        # A serial line, or a bridge to one, hands a late answer to the new connection.
        self._link.discard(self._table.timeout_s * self._timed_out)
        self._timed_out = False
        if self._error_query is None:
            answer = self._ask_optional("SYST:ERR?")
            self._error_query = "SYST:ERR?" if _QUEUE_ENTRY.fullmatch(answer) else ""
        self._old_errors = self._queued_errors()[-3:]  # they may say why a question went unanswered
        if self._error_query and self._identity is None:
            self._identity = self._ask_optional("*IDN?")
            self._queued_errors()
        try:
            for command in self._table.setup:
                self._send(command)
        finally:
            if self._source and self._table.setup:  # a preset switches some sources on
                self._link.write(self._source.off_command)
        if self._source:
            self._source.restore()

    def _ask_optional(self, question: str) -> str:
        """Ask what a simple meter need not know."""
        asked_at = time.monotonic()
        try:
            return self._link.ask(question, min(OPTIONAL_WAIT_S, self._table.timeout_s)).text
        except NoAnswer:
            self._unanswered_at = asked_at
        except DeviceError:  # it hangs up on what it does not know
            self._link.open()
        return ""

    def _send(self, command: str) -> None:
        """Send a command, wait for its answer if it has one, and raise what the error queue says of it."""
        if "?" in command:
            self._ask(command)
        else:
            self._link.write(command.replace(CARRIER, self._carrier))
            self._raise_errors(command)

    def _ask(self, question: str) -> Reply:
        reply = self._link.ask(question.replace(CARRIER, self._carrier))
        asked_at, self._unanswered_at = self._unanswered_at, None
        # A slow meter that answers any line may only now have answered an optional question.
        if asked_at and self._link.discard(min(time.monotonic() - asked_at, self._table.timeout_s)):
            raise Refusal(f"{self._name} answered {question!r} twice.")
        self._raise_errors(question)
        return reply

    def _raise_errors(self, command: str) -> None:
        if errors := self._queued_errors():
            raise Refusal(
                f"{self._name} reports {'; '.join(errors[:3])} after {command!r}.",
                f"Look that error up in the manual, and check the commands in devices.{self._name}.",
            )

    def _queued_errors(self) -> list[str]:
        errors: list[str] = []
        while self._error_query and len(errors) < MAX_QUEUED_ERRORS:
            entry = self._link.ask(self._error_query).text
            if not (match := _QUEUE_ENTRY.fullmatch(entry) or re.fullmatch(r"([+-]?\d+)", entry)):
                raise DeviceError(
                    f"{self._name} answered {self._error_query!r} with {entry[:40]!r}, which is no error entry.",
                    f'If it has no error queue, set devices.{self._name}.error_query = "".',
                )
            if not int(match[1]):
                break
            errors.append(entry)
        return errors
