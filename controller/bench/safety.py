"""The limits of [safety], which hold for whatever a bench can put on air."""

from controller.config.schema import Config
from controller.errors import InputError


def occupied_band_hz(config: Config) -> tuple[float, float]:
    """Return the edges of the transmitter's signal. A generator's tone is the carrier alone."""
    half = config.radio.sample_rate_hz / config.frame.oversampling / 2 if config.parts.transmitter else 0.0
    return config.radio.carrier_hz - half, config.radio.carrier_hz + half


def require_limits(config: Config) -> None:
    if config.safety.max_power_dbm is None or config.safety.band_hz is None:
        raise InputError(
            "Real transmitters need both safety.max_power_dbm and safety.band_hz.",
            "Set them to what your licence and your hardware allow.",
        )


def check_limits(config: Config) -> None:
    """Refuse a config whose power or band is outside the limits that it sets."""
    safety, power_dbm = config.safety, config.design.power_dbm
    if safety.max_power_dbm is not None and power_dbm > safety.max_power_dbm:
        raise InputError(
            f"design.power_dbm = {power_dbm:g} is above the ceiling, safety.max_power_dbm = {safety.max_power_dbm:g}.",
            "Nothing was sent. Lower the power.",
        )
    low, high = occupied_band_hz(config)
    if safety.band_hz is not None and not safety.band_hz[0] <= low <= high <= safety.band_hz[1]:
        raise InputError(
            f"The signal would occupy {low / 1e6:.3f} to {high / 1e6:.3f} MHz, outside safety.band_hz, "
            f"{safety.band_hz[0] / 1e6:.3f} to {safety.band_hz[1] / 1e6:.3f} MHz.",
            "Nothing was sent. Change radio.carrier_hz or radio.sample_rate_hz.",
        )
