"""Which of a file's arrays to read, and the room that they may take."""

from collections.abc import Callable

from controller import limits
from controller.errors import InputError
from controller.files.text import size_text

_COMPLEX_BYTES = 16


class Selection:
    """Lets a reader pass over the rest of a saved workspace, however large or odd it is.

    Args:
        opens: Whether to look inside a struct, whose fields are then offered as `struct.field`.

    Attributes:
        seen: Every name that the reader came across, for messages about those that are missing.
    """

    def __init__(
        self,
        wanted: Callable[[str], bool] = lambda name: True,
        opens: Callable[[str], bool] = lambda struct: False,
    ) -> None:
        self._wanted = wanted
        self.opens = opens
        self._reserved = 0
        self.seen: list[str] = []

    def wants(self, name: str) -> bool:
        if name not in self.seen:
            self.seen.append(name)
        return self._wanted(name)

    def reserve(self, name: str, entries: int, entry_bytes: int = _COMPLEX_BYTES) -> None:
        """Count an array that is about to be read, as the complex numbers that it may become."""
        self._reserved += entries * max(entry_bytes, _COMPLEX_BYTES)
        if self._reserved > limits.MAX_ARRAY_FILE_BYTES:
            raise InputError(
                f"{name} has {entries:,} entries, which takes the file past the limit of "
                f"{size_text(limits.MAX_ARRAY_FILE_BYTES)} once unpacked."
            )


def not_an_array(name: str, kind: str) -> InputError:
    """Return the error for a cell array, a struct or the like."""
    return InputError(
        f"{name} is a {kind}; expected a numeric array.",
        "Save it as a plain matrix (cell2mat, full, double).",
    )
