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
    states: str = "ideal"
    """`ideal`, `opensourceris` (that board's measured states at the carrier), or a table's file."""
    bits: int = Field(0, ge=0, le=limits.MAX_BITS)
    """With ideal states, 2^bits of them; 0 is a continuous φ. A table sets its own number."""
    group_rows: int = Field(1, ge=1)
    """Elements share a state in tiles this tall."""
    group_columns: int = Field(1, ge=1)
    """Elements share a state in tiles this wide."""
