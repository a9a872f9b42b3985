"""The keys that say where the bench's parts stand, and where to look for a target."""

from typing import Self

from pydantic import Field, model_validator

from controller.config.section import Section


class CalibrationSection(Section):
    """The survey: what was measured on the bench with a tape."""

    theta1_deg: float | None = Field(None, gt=-90, lt=90)
    """The target's surveyed azimuth at the BS. A CRB on sounded channels needs it; `locate` never reads it."""
    theta2_deg: float | None = Field(None, gt=-90, lt=90)
    """The target's surveyed azimuth at the surface. A CRB on sounded channels needs this too."""
    elevation_deg: float = Field(0.0, gt=-90, lt=90)
    """The target's elevation at the surface, taken as known."""
    bs_distance_m: float | None = Field(None, ge=0.1, le=1e4)
    """From the surface's centre to the middle of the BS's array, along the floor. `locate` needs it."""
    bs_angle_deg: float | None = Field(None, gt=-90, lt=90)
    """The BS's azimuth from the surface's normal, positive on the side of the first column. `locate` needs it."""
    tx_height_m: float = Field(0.0, ge=-1e3, le=1e3)
    """The height of the transmit antennas above the surface's centre."""
    rx_height_m: float = Field(0.0, ge=-1e3, le=1e3)
    """The height of the BS's receive antennas above the surface's centre."""
    survey_error_m: float = Field(0.01, gt=0, le=100)
    """The rms error of the BS's surveyed place, in each direction. It widens the azimuth's interval."""


class LocateSection(Section):
    """How `risloop locate` looks for a target."""

    sector_deg: list[float] = Field([-70.0, 70.0], min_length=2, max_length=2)
    """The lowest and the highest azimuth to search."""
    nearest_m: float | None = Field(None, ge=0.05, le=1e4)
    """The shortest range to search; twice the surface's width if unset."""
    patterns: int | None = Field(None, ge=12, le=1024)
    """The patterns in one scan. If unset, there are about three for each beam in the sector, and at least 32."""
    average: int = Field(2, ge=2, le=1024)
    """The frames in each capture, in a scan and in a track."""
    file: str = ""
    """The `empty-room.npz` of an earlier `locate`. With it, nobody has to clear the scene."""
    track_s: float | None = Field(None, gt=0, le=86_400)
    """Follow a moving target for this long, and serve the users meanwhile. `--track` sets it."""
    update_s: float = Field(0.8, ge=0.05, le=60)
    """The longest that a track keeps one design. It redesigns sooner when the target leaves the beam's centre."""

    @model_validator(mode="after")
    def _is_a_sector(self) -> Self:
        low, high = self.sector_deg
        if not -90 < low <= high - 1 < 89:
            raise ValueError(
                f"sector_deg should rise by at least 1°, between -90 and 90, got {self.sector_deg}."
            )
        return self
