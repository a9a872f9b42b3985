"""Reading and setting a radio's IIO attributes, so that no setting fails in silence."""

from typing import Any

from controller.errors import DeviceError


def number(attribute: Any) -> float:
    """Read an attribute such as "-10.000000 dB"."""
    return float(attribute.value.split()[0])


def confirm(attribute: Any, wanted: float, tolerance: float, name: str) -> float:
    """Return an attribute's value, which must be the one wanted."""
    value = number(attribute)
    if abs(value - wanted) > tolerance:
        raise DeviceError(
            f"{name}: the radio's {attribute.name} reads {value:.12g}, where {wanted:.12g} was set.",
            "Check that the radio supports that value, has not restarted, and that no other program is using it.",
        )
    return value


def settle(attribute: Any, wanted: float, tolerance: float, name: str) -> float:
    """Set an attribute unless it already has the value, and return it as read back."""
    value = number(attribute)
    if abs(value - wanted) <= tolerance:
        return value
    try:
        attribute.value = str(wanted)
    except OSError as error:
        number(attribute)  # raises if the link has failed, and not the value
        raise DeviceError(
            f"{name}: the radio refused {attribute.name} = {wanted:.12g} ({error.strerror}).",
            "Choose a value in the radio's range.",
        ) from None
    return confirm(attribute, wanted, tolerance, name)
