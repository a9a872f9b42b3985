"""The keys of [surface]."""

from pydantic import Field

from controller import limits
from controller.config.section import Section


class SurfaceSection(Section):
    rows: int = Field(1, ge=1, le=limits.MAX_ELEMENTS)
    """Rows of elements, as mounted."""
    columns: int = Field(49, ge=1, le=limits.MAX_ELEMENTS)
    """Columns of elements, as mounted. N is rows × columns."""
    pitch_across_m: float | None = Field(None, gt=0, le=100)
    """The spacing along a row; half a wavelength if unset."""
    pitch_down_m: float | None = Field(None, gt=0, le=100)
    """The spacing between rows; half a wavelength if unset."""
    states: str | list[str] = Field("ideal", min_length=1)
    """`ideal`, `opensourceris` (that board's measured states), a [state table](files.md#state-tables), or a
    list with a file for each state."""
    state_columns: dict[str, str | int] = Field(default_factory=dict)
    """Which column of the state table is which, where its headings do not tell: `{frequency_ghz = "X"}`."""
    state_where: dict[str, str | float] = Field(default_factory=dict)
    """Read only the rows of the state table that have these values: `{"Theta [deg]" = 0}`."""
    bits: int = Field(0, ge=0, le=limits.MAX_BITS)
    """An ideal element has 2^bits states, or any phase if this is 0. A state table sets its own number."""
    group_rows: int = Field(1, ge=1)
    """The height of a group, in elements. The elements of a group share one state."""
    group_columns: int = Field(1, ge=1)
    """The width of a group, in elements."""
