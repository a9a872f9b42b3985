"""From a file's variables to each draw of its channels, under the names and the convention that are stated."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from controller.errors import InputError
from controller.files.channel_forms import is_cascaded, parse_channels
from controller.files.channel_names import Naming
from controller.files.convention import Convention, convention_notes, from_hermitian, turned
from controller.files.entries import Entries, shape_text
from controller.files.stacking import DrawAxis, Stacking, refuse_users_like_draws, stackings
from controller.model.arrays import Grid
from controller.model.channels import Channels
from controller.shapes import AnyArray


@contextmanager
def naming_errors(source: str) -> Iterator[None]:
    """Put the source's name before the cause of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error.cause}", error.remedy) from None


@dataclass(frozen=True)
class Stated:
    """What a user may say of a channel file, where the file itself cannot.

    Attributes:
        names: For a key, the variable that holds it.
        convention: None takes the vectors as the paper does, with a note where the shapes cast doubt.
    """

    names: Mapping[str, str | int] = field(default_factory=dict)
    convention: Convention | None = None
    draw_axis: DrawAxis | None = None

    def __post_init__(self) -> None:
        for name, kind in (("convention", Convention), ("draw_axis", DrawAxis)):
            if (value := getattr(self, name)) not in (None, *get_args(kind)):
                raise InputError(f"{name} should be {' or '.join(get_args(kind))}, got {value!r}.")


class Draws:
    """The draws in some arrays. Each is built when it is asked for, since all the cascades may not fit in memory.

    Attributes:
        notes: What was done to read them, for the user to see.
    """

    def __init__(
        self,
        arrays: Mapping[str, AnyArray],
        names: Sequence[str],
        naming: Naming,
        stated: Stated,
    ) -> None:
        convention = stated.convention
        self._arrays, self._names, self._blocked = naming.by_key(arrays), names, naming.blocked
        cascaded = is_cascaded(Entries(self._arrays))
        if cascaded and convention == "hermitian" and "channel_format" not in self._arrays:
            raise InputError(
                "the convention hermitian is for the paper's form, and this file holds cascades.",
                "Save G, h_d and h_r, or conjugate the cascades so that h = h_d + Cᵀφ.",
            )
        self._hermitian = convention == "hermitian" and not cascaded
        self._g_is_turned = False
        self._stacking = self._likeliest_stacking(stated.draw_axis)
        channels, _, entries = self._parse(self._stacking, 0)
        k, n, m = len(channels.users), channels.elements, channels.antennas
        layout = {"G": (n, m), "h_d": (k, m), "h_r": (k, n)}
        if self._hermitian:
            layout |= {"h_d": (m, k), "h_r": (n, k)}
        turned_keys = turned(self._stacking.draw(self._arrays, 0), layout)
        self._g_is_turned = "G" in turned_keys

        self.notes = [f"read {', '.join(respelt)}."] if (respelt := naming.respelt()) else []
        if self._stacking.count > 1:
            refuse_users_like_draws(self._stacking, self._arrays, k)
            self.notes.append(f"there are {self._stacking}.")
        elif k > 1 and not cascaded and np.ndim(h_d := self._arrays.get("h_d", 0)) > 2:
            self.notes.append(
                f"h_d is {shape_text(np.shape(h_d))}, and was read as {k} users. "
                "If these are draws of one user, set channels.draw_axis to first or last."
            )
        if not self._hermitian:
            self.notes += [f"{key} was transposed (not conjugated) to fit." for key in entries.transposed]
        if not cascaded:
            self.notes += convention_notes(convention, turned_keys, m == 1)

    def __len__(self) -> int:
        return self._stacking.count

    def draw(self, number: int) -> tuple[Channels, Grid | None]:
        """Return one draw's channels, and the surface's layout if it is stated."""
        return self._parse(self._stacking, number)[:2]

    def _parse(self, stacking: Stacking, number: int) -> tuple[Channels, Grid | None, Entries]:
        arrays = stacking.draw(self._arrays, number)
        if self._hermitian:
            arrays = from_hermitian(arrays, self._g_is_turned)
        entries = Entries(arrays | _zeros(self._blocked, arrays))
        return *parse_channels(entries, self._names), entries

    def _likeliest_stacking(self, axis: DrawAxis | None) -> Stacking:
        """One draw if the shapes allow it; else the stacking under which the fewest matrices are transposed."""
        failure = None
        if axis is None or not stackings(self._arrays, axis):
            try:
                self._parse(Stacking(), 0)
            except InputError as error:
                failure = error
            else:
                return Stacking()
        fits: list[tuple[int, Stacking]] = []
        for stacking in stackings(self._arrays, axis):
            try:
                fits.append((len(self._parse(stacking, 0)[2].transposed), stacking))
            except InputError as error:
                failure = InputError(f"taken as {stacking}: {error.cause}", error.remedy)
        if failure is not None and not fits:
            raise failure
        if len(fits) == 2 and fits[0][0] == fits[1][0]:
            raise InputError(
                f"this may be {fits[0][1]}, or {fits[1][1]}.", "Set channels.draw_axis to first or last."
            )
        return min(fits, key=lambda fit: fit[0])[1]


def _zeros(blocked: Sequence[str], arrays: Mapping[str, AnyArray]) -> dict[str, AnyArray]:
    """Return the blocked direct paths, in the sizes that G and the reflected links give."""
    zeros = {}
    for key in blocked:
        link = "h_r" if key == "h_d" else "h_rt"
        if "G" not in arrays or link not in arrays or not (arrays["G"].size and arrays[link].size):
            raise InputError(f"{key}=0 needs G and {link}, which give its size.")
        shape, sides = (*arrays["G"].shape, 1, 1)[:2], (*arrays[link].shape, 1)
        n, m = shape if shape[0] in sides else shape[::-1]
        zeros[key] = np.zeros((arrays[link].size // n, m))
    return zeros
