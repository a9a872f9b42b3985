"""What a mishap on the bench does to its ports and to the surface's mounting."""

import math

import numpy as np

from controller.config.schema import Config
from controller.config.simulation import Mishaps
from controller.errors import InputError
from controller.shapes import ComplexArray, IntArray

TARGET_AMPLITUDE = {"standing": 1.0, "fallen": 0.1, "absent": 0.0}


def ports(config: Config) -> list[str]:
    """Return the names of the transmit ports, the BS's receive ports and the users' ports, in that order."""
    counts = ("tx", config.radio.antennas), ("rx", config.radio.antennas), ("user", config.radio.users)
    return [f"{kind}{number}" for kind, count in counts for number in range(1, count + 1)]


def check(mishaps: Mishaps, config: Config) -> None:
    known = ports(config)
    for key in ("dead_ports", "loose_ports"):
        if unknown := [name for name in getattr(mishaps, key) if name not in known]:
            raise InputError(
                f"sim.{key} names {unknown[0]!r}, which this bench lacks.",
                f"Choose from: {', '.join(known)}.",
            )
    if mishaps.swapped_users and config.radio.users < 2:
        raise InputError(f"sim.swapped_users needs two users, and radio.users is {config.radio.users}.")


def port_gains(mishaps: Mishaps, names: list[str], time_s: float) -> ComplexArray:
    """Return the gain of each port's connector."""
    gains = np.ones(len(names), complex)
    if mishaps.loose_ports and (not mishaps.loose_period_s or time_s / mishaps.loose_period_s % 1 < 0.5):
        loose = 10 ** (-mishaps.loose_loss_db / 20) * np.exp(1j * math.radians(mishaps.loose_phase_deg))
        gains[[names.index(name) for name in mishaps.loose_ports]] = loose
    gains[[names.index(name) for name in mishaps.dead_ports]] = 0
    return gains


def user_order(mishaps: Mishaps, users: int) -> list[int]:
    """Return whose antenna each user's receiver is cabled to."""
    return [1, 0, *range(2, users)] if mishaps.swapped_users else list(range(users))


def element_order(mishaps: Mishaps, rows: int, columns: int) -> IntArray:
    """Return where each element really is. The same order leads back."""
    order = np.arange(rows * columns).reshape(rows, columns)
    return {"upright": order, "mirrored": order[:, ::-1], "upside_down": order[::-1, ::-1]}[
        mishaps.mounting
    ].ravel()
