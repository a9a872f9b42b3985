"""How much more memory this process can get."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_GROUPS = Path("/sys/fs/cgroup")


class Headroom(NamedTuple):
    """The bytes that are left, and the limit that leaves them, as an error names it."""

    size: float
    source: str


def headroom(shared_only: bool = False) -> Headroom | None:
    """Return what the tightest limit leaves, or None on a system that tells of none.

    Args:
        shared_only: Leave out the limits that each process has for itself.
    """
    return min([*_computer(), *_container(), *([] if shared_only else _process())], default=None)


def _numbers(path: Path) -> dict[str, int]:
    """Return the lines "name value" or "name: value kB" of a file of Linux's; nothing on other systems."""
    found = {}
    with suppress(OSError):
        for name, *rest in filter(None, map(str.split, path.read_text(errors="replace").splitlines())):
            if rest and rest[0].isdigit():
                found[name.rstrip(":")] = int(rest[0]) * (1024 if rest[-1] == "kB" else 1)
    return found


def _computer() -> Iterator[Headroom]:
    if "MemAvailable" in (memory := _numbers(Path("/proc/meminfo"))):
        yield Headroom(memory["MemAvailable"] + memory.get("SwapFree", 0), "this computer")
    elif hasattr(os, "sysconf"):
        with suppress(ValueError, OSError):
            yield Headroom(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "this computer")


def _container() -> Iterator[Headroom]:
    """A container or a batch system kills a process at its limit, with no error to explain."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, kinds, name = line.split(":", 2)
            if kinds not in ("", "memory"):
                continue
            limit, used = ("memory.limit_in_bytes", "total_rss") if kinds else ("memory.max", "anon")
            for group in (Path(name.lstrip("/")), *Path(name.lstrip("/")).parents):
                folder = _GROUPS / kinds / group
                with suppress(OSError, ValueError):  # "max" where there is no limit
                    left = int((folder / limit).read_text()) - _numbers(folder / "memory.stat").get(used, 0)
                    yield Headroom(max(left, 0), "the limit of this container or batch job")


def _process() -> Iterator[Headroom]:
    if sys.platform == "win32":
        return
    import resource

    used = _numbers(Path("/proc/self/status"))
    for kind, field, flag in ((resource.RLIMIT_AS, "VmSize", "-v"), (resource.RLIMIT_DATA, "VmData", "-d")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield Headroom(max(limit - used.get(field, 0), 0), f"this process's limit (ulimit {flag})")
