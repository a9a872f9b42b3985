"""numba's cache on disk, made safe: what cannot be read is compiled again, and what cannot be saved is not."""

import hashlib
import logging
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from numba.core import caching


class NotCachedError(LookupError):
    """The cache lacks a function, and the caller would rather not have it compiled here."""


def _digest(payload: Any) -> bytes:
    """The first entry of numba's payload holds the machine code."""
    return hashlib.sha256(repr(payload[0]).encode()).digest()


class _Checksummed(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Damaged machine code would load without complaint, and then crash the process."""

    def reduce(self, result: Any) -> tuple[bytes, Any]:
        payload = super().reduce(result)
        return _digest(payload), payload

    def rebuild(self, target_context: Any, stored: tuple[bytes, Any]) -> Any:
        digest, payload = stored
        return super().rebuild(target_context, payload) if digest == _digest(payload) else None


class SafeCache(caching.FunctionCache):  # type: ignore[misc]
    """One function's cache.

    Attributes:
        required: Whether a miss raises `NotCachedError`, so that numba does not go on to compile.
    """

    _impl_class = _Checksummed
    required = False

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(signature, target_context)
        except Exception:
            found = None
            # numba reads the index again before it saves, so a damaged one has to go.
            with suppress(OSError):
                self.flush()
        if found is None and self.required:
            raise NotCachedError
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except Exception as error:
            logging.getLogger("risloop").warning("The compiled joint solver could not be saved: %s", error)


@cache
def _spare_folder() -> tempfile.TemporaryDirectory[str]:
    logging.getLogger("risloop").warning(
        "No folder can keep the compiled joint solver, so every run compiles it. "
        "Set NUMBA_CACHE_DIR to a writable one."
    )
    return tempfile.TemporaryDirectory(prefix="risloop-", ignore_cleanup_errors=True)


def cache_for(function: Callable[..., Any]) -> Any:
    """Return a cache in numba's usual place, or else in a folder that lasts as long as this process."""
    with suppress(RuntimeError):
        return SafeCache(function)
    try:
        numba.config.CACHE_DIR = _spare_folder().name
        return SafeCache(function)
    except (OSError, RuntimeError):
        return caching.NullCache()
