"""The config that a job starts or resumes with, on the command line and from Python."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from controller.bench.own_objects import with_tables_for
from controller.bench.registry import check_device_tables
from controller.config.loading import load_config, overridden
from controller.config.schema import Config
from controller.errors import InputError
from controller.records.run import open_run


def job_config(
    source: str | Path | None,
    overrides: Sequence[str],
    values: Mapping[str, Any] | None,
    resumed: Path | None,
    own: Mapping[str, object] | None = None,
) -> Config:
    """Return the config, with its device tables checked.

    Args:
        source: A file or a bundled name; None for the config that the resumed run stored.
        resumed: The folder of the run to go on with, if any.
        own: A lab's own objects, which need no tables.
    """
    if source is None:
        assert resumed is not None
        config = overridden(open_run(resumed).config, overrides, str(resumed), values)
    else:
        stored = None
        with suppress(InputError):  # the run may be yet to begin; a damaged one is refused by its writer
            stored = None if resumed is None else open_run(resumed).config
        config = load_config(source, overrides, values, stored)
    config = with_tables_for(config, own or {})
    check_device_tables(config, str(source or resumed))
    return config
