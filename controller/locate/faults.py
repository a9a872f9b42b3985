"""What a scan shows to be wrong with the bench itself."""

import numpy as np

from controller.locate.scanning import Responses
from controller.position.geometry import Survey
from controller.position.mounting import check_mounting, live_antennas, silent_chains
from controller.records.flags import Flag, FlagKind
from controller.shapes import ComplexArray

# How far the variance between patterns must be above the noise, for the surface to count as heard.
_HEARD = 10.0
# Drifting chains vary the leakage by up to this share of its power.
_DRIFT = 1e-4


def hears_the_surface(scan: Responses) -> bool:
    matrices = scan.matrices[scan.heard]
    return bool(matrices.var(axis=0).mean() > _HEARD * scan.noise + _DRIFT * np.mean(np.abs(matrices) ** 2))


def dead_chains(scan: Responses) -> list[Flag]:
    sides = zip(("receive", "transmit"), silent_chains(scan.matrices[scan.heard]), strict=True)
    return [
        Flag(
            FlagKind.DEAD_CHAIN,
            f"{side} antenna {antenna + 1} sees at least 20 dB less of the surface than the best one does; "
            "check its cable and its aim",
        )
        for side, antennas in sides
        for antenna in antennas
    ]


def checked_survey(survey: Survey, scan: Responses) -> tuple[Survey, list[Flag]]:
    """Return the survey as the bounce sharpens or corrects it, and the flags of the bench's faults."""
    if not hears_the_surface(scan):
        return survey, []
    matrices = scan.matrices[scan.heard]
    mounting = check_mounting(survey, scan.phases[scan.heard], matrices, live_antennas(matrices))
    flags = dead_chains(scan)
    if mounting.contradiction:
        flags.append(Flag(FlagKind.SURVEY, mounting.contradiction))
    elif not mounting.seen:
        cause = (
            f"the survey explains only {mounting.explained:.0%} of what the surface sends back to the BS; check "
            "[calibration], the pitches and the order of the elements, and that nothing moves near the antennas"
        )
        flags.append(Flag(FlagKind.SURVEY, cause))
    return mounting.survey, flags


def deaf_surface() -> Flag:
    return Flag(
        FlagKind.NO_RESPONSE,
        "the radar hears the same under every pattern; check that the surface switches, and that the antennas face it",
    )


def room_change(empty: Responses, changes: ComplexArray, noise: float) -> list[Flag]:
    """Flag two scans that differ by much, where no target explains it.

    Args:
        changes: The second scan less the first, shape (P, entries).
    """
    bounce = float(empty.matrices[empty.heard].var(axis=0).mean())
    if (np.abs(changes) ** 2).mean() <= max(0.1 * bounce, _HEARD * (noise + empty.noise)):
        return []
    cause = (
        "the scan differs from the empty room's in a way that no still target explains; the BS or the surface has "
        "been moved, or something is moving. Record the empty room again, or follow a moving target with --track"
    )
    return [Flag(FlagKind.ROOM_CHANGED, cause)]
