"""Keeping a second controller off a bench. The system drops these locks when their process ends."""

import hashlib
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from controller.errors import DeviceError


@contextmanager
def claimed(claims: Iterable[str]) -> Iterator[None]:
    """Hold a lock, for all users of this computer, on each port or address; refuse at once if one is held."""
    with ExitStack() as stack:
        for claim in sorted(set(claims)):
            folder = Path(tempfile.gettempdir()) / "risloop-locks"
            name = hashlib.sha256(claim.encode()).hexdigest()[:32]
            try:
                with suppress(FileExistsError):
                    folder.mkdir()
                    folder.chmod(0o777)
                stack.enter_context(FileLock(folder / name, timeout=0, mode=0o666))
            except Timeout:
                raise DeviceError(
                    f"Another risloop is using {claim}.", "Wait for it to finish, or stop it."
                ) from None
            except OSError as error:
                raise DeviceError(
                    f"{claim} cannot be locked in {folder}: {error.strerror}.", "Make that folder writable."
                ) from error
        yield
