"""The `risloop` command: its sub-commands, and how failures become messages and exit statuses."""

import logging
import sys
import traceback
from collections.abc import Sequence
from typing import Annotated

import typer

from controller.bench.signals import Terminated, stoppable
from controller.cli.check import check
from controller.cli.design import design
from controller.cli.doctor import doctor
from controller.cli.emulate import emulate
from controller.cli.export import export
from controller.cli.fit import fit
from controller.cli.init import init
from controller.cli.locate import locate
from controller.cli.report import report
from controller.cli.reproduce import reproduce
from controller.cli.ris import ris_app
from controller.cli.run import run
from controller.cli.search import search
from controller.cli.streams import guard_standard_streams, output_failure
from controller.cli.sweep import sweep
from controller.cli.watch import watch
from controller.errors import RisloopError, StorageError, chain_of, memory_explained

app = typer.Typer(
    help=(
        "Run experiments with a reconfigurable intelligent surface (RIS), on your bench or in a simulated room. "
        "Start with `risloop run` for radios, or `risloop search` for a power meter."
    ),
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

_JOBS = run, search, locate
for _command in (*_JOBS, design, watch, export, report, check, init, doctor, emulate, fit, sweep, reproduce):
    app.command()(_command)
app.add_typer(ris_app, name="ris")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"risloop {version('risloop')}")
        raise typer.Exit


@app.callback()
def _options(
    debug: Annotated[bool, typer.Option("--debug", help="Show a traceback on failure.")] = False,
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Declares the options; `execute` reads --debug, so that it may stand anywhere on the line."""


class _Notices(logging.Handler):
    """Looks up standard error each time, so that a live display can take it over."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)


def _invoke(arguments: list[str]) -> int:
    try:
        app(arguments, prog_name="risloop")
    except SystemExit as stop:
        # typer turns every KeyboardInterrupt into status 130, and so would hide which signal it was.
        for cause in chain_of(stop):
            if isinstance(cause, Terminated):
                raise cause from None
        return int(stop.code or 0)
    return 0


def execute(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit status."""
    log, notices = logging.getLogger("risloop"), _Notices()
    log.setLevel(logging.INFO)
    log.addHandler(notices)
    try:
        with stoppable(), memory_explained():
            status = _invoke([argument for argument in arguments if argument != "--debug"])
            # A reader that closes the pipe, as `head` does, has had all that it wanted.
            if (failure := output_failure()) is not None and not isinstance(failure, BrokenPipeError):
                raise StorageError(f"Standard output could not be written: {failure.strerror}.")
            return status
    except (RisloopError, Terminated) as error:
        if "--debug" in arguments:
            traceback.print_exc()
        label = "stopped by" if isinstance(error, Terminated) else "error:"
        print(label, error, file=sys.stderr)
        for note in getattr(error, "__notes__", ()):
            if note not in str(error):
                print(note, file=sys.stderr)
        return error.exit_status
    finally:
        log.removeHandler(notices)


def main() -> None:
    guard_standard_streams()
    sys.exit(execute(sys.argv[1:]))
