"""Telling whether a user's function is still the one that a run began with.

The file that defines it cannot tell: a script gains `resume=True` between the two calls, and two functions in
one notebook cell share their text. So the digest covers the compiled code, and the values that it depends on.
"""

import dis
import functools
import hashlib
import inspect
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType

import numpy as np

from controller.design.user_function import UserFunction, name_of


def fingerprint(function: UserFunction) -> str:
    """Return the function's name and a digest, such as "design (3fa2c81d09be)".

    The digest covers the functions and classes of its own module that it uses, and the numbers, texts and tuples
    among their defaults, closures and globals. Lists, dicts and attributes are left out, since code that keeps
    a state changes them as it runs. Arrays count only as arguments that were bound in advance.
    """
    defined = function
    while isinstance(defined, functools.partial):
        defined = defined.func
    digest = hashlib.sha256()
    for part in _parts(function, getattr(defined, "__module__", ""), set()):
        digest.update(part.encode(errors="backslashreplace") + b"\0")
    return f"{name_of(function)} ({digest.hexdigest()[:12]})"


def _parts(thing: object, module: str, seen: set[object]) -> Iterator[str]:
    for inner in _contents(thing, module, seen):
        yield from [inner] if isinstance(inner, str) else _parts(inner, module, seen)


def _contents(thing: object, module: str, seen: set[object]) -> list[object]:
    if thing is None or isinstance(thing, int | float | complex | str | bytes | np.generic):
        return [repr(thing)]
    if isinstance(thing, tuple):
        return list(thing)
    if isinstance(thing, frozenset):
        return [" ".join(sorted(map(repr, thing)))]
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_names, thing.co_consts]
    if isinstance(thing, functools.partial):
        bound = [*thing.args, *(part for item in sorted(thing.keywords.items()) for part in item)]
        return [thing.func, *map(_bound, bound)]
    if inspect.ismethod(thing):
        return [thing.__func__, type(thing.__self__)]
    if not isinstance(thing, FunctionType | type):
        return [getattr(thing, "__wrapped__", type(thing))] if callable(thing) else []
    if thing.__module__ != module or thing in seen:
        return [thing.__name__]
    seen.add(thing)
    if isinstance(thing, type):
        return [value for value in vars(thing).values() if isinstance(value, FunctionType)]
    defaults = *(thing.__defaults__ or ()), *(thing.__kwdefaults__ or {}).values()
    return [thing.__code__, *map(_bound, defaults), *_read_by(thing)]


def _bound(value: object) -> object:
    return value.tobytes() if isinstance(value, np.ndarray) and value.dtype != object else value


def _read_by(function: FunctionType) -> list[object]:
    """Return the values of the outer names that a function reads, and never assigns."""
    steps = list(_instructions(function.__code__))
    read = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    outer = {name: function.__globals__.get(name) for name in read}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            outer[name] = cell.cell_contents
    return [outer[name] for name in sorted(outer.keys() - assigned)]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
