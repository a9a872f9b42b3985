"""What is recorded about one point of any job."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from controller.records.flags import Flag
from controller.shapes import AnyArray

SERVED_FROM_DB = -10.0
"""A user predicted below this counts as not served."""


@dataclass(frozen=True)
class LinkResult:
    """One link at one point: a user's SINR or the radar's output SNR, in dB. None means no such value.

    Attributes:
        link: user1, user2, …, or radar.
        predicted_db: Made before the measurement. None, like `measured_db`, for a user who is not served.
        measured_db: From received samples alone. None if the frame was lost or nothing stood above the noise.
        low_db, high_db: The measurement's confidence interval. `low_db` is None where it reaches zero power.
        continuous_db: The model's value for the design with a continuous φ.
        quantized_db: For that design rounded to the board's states, with W kept.
        refitted_db: For the final states with W and u refitted, on the channels that the design used.
        uniform_db, random_db: Measured with the surface in a uniform and in a random pattern.
    """

    link: str
    predicted_db: float | None
    measured_db: float | None
    low_db: float | None = None
    high_db: float | None = None
    continuous_db: float | None = None
    quantized_db: float | None = None
    refitted_db: float | None = None
    uniform_db: float | None = None
    random_db: float | None = None


@dataclass(frozen=True, eq=False)
class Point:
    """One finished point. docs/records.md lists the names in `values` and `arrays`.

    Attributes:
        index: Counted from 0.
        settings: The campaign's keys and their values at this point.
        links: Empty if the point was infeasible, or its job measures no links.
        flags: Why the point is doubtful, each as "kind: detail". A point is good only if it has none.
        values: Single numbers and words, such as the sum-rates.
        arrays: W, u, φ, the states, the channels and what the report draws.
        time: When it was recorded, as ISO 8601 in UTC. The store sets it.
    """

    index: int
    settings: Mapping[str, Any]
    links: tuple[LinkResult, ...]
    flags: tuple[str, ...] = ()
    values: Mapping[str, float | int | str | bool] = field(default_factory=dict)
    arrays: Mapping[str, AnyArray] = field(default_factory=dict)
    time: str = ""

    @property
    def doubts(self) -> tuple[Flag, ...]:
        """The flags, each with its kind."""
        return tuple(map(Flag.from_stored, self.flags))

    @property
    def flag_kinds(self) -> str:
        """The kinds of its flags, for display."""
        return ", ".join(dict.fromkeys(flag.kind for flag in self.doubts))
