"""`risloop search`."""

from controller.errors import InputError


def search() -> None:
    """Not built yet."""
    raise InputError("risloop search is not built yet.")
