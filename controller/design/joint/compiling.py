"""How the kernels are compiled, and how a signal reaches them."""

import hashlib
from collections.abc import Callable
from importlib import resources
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from controller.design.joint.caching import cache_for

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


def heed_signals() -> None:
    """In a kernel, run Python's pending signal handlers, and pass on what they raise. It takes a few ns."""


def _heed_signals(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = cgutils.ir.FunctionType(cgutils.int32_t, [])
    check = cgutils.get_or_insert_function(builder.module, kind, "PyErr_CheckSignals")
    with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, builder.call(check, []))):
        context.call_conv.return_exc(builder)
    return context.get_dummy_value()


type_callable(heed_signals)(lambda context: lambda: numba.types.none)
lower_builtin(heed_signals)(_heed_signals)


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
    compiled = numba.njit(fastmath=_ARITHMETIC, **_OPTIONS)(function)
    compiled._cache = cache_for(function)
    return cast(Function, compiled)
