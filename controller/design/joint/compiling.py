"""How the kernels are compiled and cached, and how the user hears of the first wait."""

import hashlib
import logging
from collections.abc import Callable
from importlib import resources
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_KERNEL_FILES = ("compiling", "scene", "matrices", "sensing", "objective", "ascent", "annealing")

# NaN and infinity keep their meaning, since the line search relies on them.
_ARITHMETIC = {"contract", "arcp", "nsz"}
# No kernel allocates, so none needs to count references to its many arrays.
_OPTIONS = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def _fingerprint() -> str:
    folder = resources.files(__package__)
    sources = (folder.joinpath(f"{name}.py") for name in _KERNEL_FILES)
    return hashlib.sha256(b"".join(s.read_bytes() for s in sources if s.is_file())).hexdigest()[:12]


_FINGERPRINT = _fingerprint()


class _FirstWait(event.Listener):  # type: ignore[misc]
    """numba raises this event for a real compilation only, never for a load from its cache."""

    told = False

    def on_start(self, compilation: Any) -> None:
        if not self.told and compilation.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.told = True
            logging.getLogger("risloop").warning(
                "Compiling the joint solver, which takes about 20 s. It is cached for later runs."
            )

    def on_end(self, compilation: Any) -> None:
        """Nothing more to say."""


event.register("numba:compile", _FirstWait())


def kernel(function: Function) -> Function:
    """Compile a function that only other compiled functions may call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, fastmath=_ARITHMETIC, **_OPTIONS)(function))


def summing_kernel(function: Function) -> Function:
    """Compile a kernel whose sums are long enough to vectorise. For short ones that only costs time."""
    arithmetic = _ARITHMETIC | {"reassoc"}
    return cast(Function, numba.njit(no_cpython_wrapper=True, fastmath=arithmetic, **_OPTIONS)(function))


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and cache it together with all that it calls."""
    # numba watches only the function's own file. The name, which keys its cache, makes it watch them all.
    function.__qualname__ += f"_{_FINGERPRINT}"
    try:
        return cast(Function, numba.njit(cache=True, fastmath=_ARITHMETIC, **_OPTIONS)(function))
    except RuntimeError:
        logging.getLogger("risloop").warning(
            "No folder can hold the compiled %s. Set NUMBA_CACHE_DIR to a writable one.", function.__name__
        )
        return cast(Function, numba.njit(fastmath=_ARITHMETIC, **_OPTIONS)(function))
