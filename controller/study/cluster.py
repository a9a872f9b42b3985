"""Jobs on an existing Dask cluster, whose scheduler runs again those of a worker that dies."""

import logging
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any

from controller.errors import DeviceError, InputError
from controller.study.local_workers import Key
from controller.study.trial import Outcome, run_job

_CONNECT_TIMEOUT_S = 10
# Enough to keep a large cluster busy, without handing its scheduler a million tasks at once.
_IN_FLIGHT = 4096
_BATCH = 64


def run_on_cluster(
    jobs: Iterator[tuple[Key, str]], address: str
) -> Generator[tuple[Key, Outcome], None, None]:
    """Yield each job's outcome as it finishes. Closing the generator withdraws the rest from the cluster."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which is not installed.",
            'Install it with pip install "dask[distributed]", or pip install ".[cluster]" in a clone.',
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}.", "Expected tcp://HOST:PORT.") from None
    except OSError as error:
        raise DeviceError(
            f"No Dask scheduler answers at {address}.",
            "Check the address, and that the scheduler is running.",
        ) from error
    keys: dict[Any, Key] = {}
    pending = distributed.as_completed(loop=client.loop)

    def submit(count: int) -> None:
        if batch := list(islice(jobs, count)):
            futures = client.map(run_job, [text for _, text in batch], pure=False)
            keys.update(zip(futures, (key for key, _ in batch), strict=True))
            pending.update(futures)

    try:
        if not client.nthreads():
            logging.getLogger("risloop").warning("The cluster has no workers yet; waiting for one.")
        submit(_IN_FLIGHT)
        for future in pending:
            yield keys.pop(future), _outcome(future, distributed.KilledWorker)
            future.release()
            if len(keys) <= _IN_FLIGHT - _BATCH:
                submit(_BATCH)
    except (CancelledError, OSError, distributed.client.ClosedClientError) as error:
        raise DeviceError(f"The Dask scheduler at {address} was lost.", "Start it again.") from error
    finally:
        client.close()


def _outcome(future: Any, killed: type[Exception]) -> Outcome:
    try:
        return Outcome.from_json(future.result())
    except killed:
        return Outcome("failed", note="several workers died on this design")
    except (CancelledError, OSError):
        raise
    except Exception as error:
        # run_job catches its own errors, so this one arose in loading it.
        raise InputError(
            f"The cluster cannot run a design: {error.__cause__ or error}",
            "Install the same risloop, Dask and Python on the scheduler and on every worker.",
        ) from error
