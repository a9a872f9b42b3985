"""Conversions between decibels and linear quantities."""

import math

SPEED_OF_LIGHT_M_S = 299_792_458.0


def from_db(level_db: float) -> float:
    """Return the power ratio of a level in dB."""
    return float(10 ** (level_db / 10))


def to_db(ratio: float) -> float:
    """Return a power ratio in dB; minus infinity where it is not positive."""
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf


def dbm_to_watts(power_dbm: float) -> float:
    return from_db(power_dbm - 30)


def watts_to_dbm(power_w: float) -> float:
    return to_db(power_w) + 30
