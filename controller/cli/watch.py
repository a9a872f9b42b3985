"""`risloop watch`."""

from controller.errors import InputError


def watch() -> None:
    """Not built yet."""
    raise InputError("risloop watch is not built yet.")
