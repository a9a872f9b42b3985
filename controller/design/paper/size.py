"""The largest problems that the paper's algorithms take. Larger ones are refused before anything is allocated."""

from controller.errors import InputError
from controller.model.problem import MaxCrb, Problem

# Algorithm 2 holds about ten N×N complex arrays: 2.7 GB at this size.
MAX_LIFTED_ELEMENTS = 4096
MAX_WORKING_BYTES = 3e9

_REMEDY = "Use the joint method, or group the elements."


def working_bytes(problem: Problem, move_phases: bool) -> int:
    """Return about the peak memory of one design, with the channels themselves."""
    channels = problem.channels
    antennas, elements, users = channels.antennas, channels.elements, len(channels.users)
    entries = (5 * users + 16) * antennas * elements
    if move_phases:
        # The φ step's Newton system has two rows for each dimension of D's range.
        rank = min(users * antennas, elements)
        entries += 6 * rank * (elements + 2 * rank)
        if isinstance(problem.requirement, MaxCrb):
            entries += (10 * elements + 4 * users * antennas) * elements
    return 16 * entries


def check_size(problem: Problem, move_phases: bool) -> None:
    """Raise an `InputError` for a problem that is too large."""
    channels = problem.channels
    if move_phases and isinstance(problem.requirement, MaxCrb) and channels.elements > MAX_LIFTED_ELEMENTS:
        raise InputError(
            f"Algorithm 2 keeps N×N arrays, and takes at most {MAX_LIFTED_ELEMENTS} elements, "
            f"got {channels.elements}.",
            _REMEDY,
        )
    if (needed := working_bytes(problem, move_phases)) > MAX_WORKING_BYTES:
        raise InputError(
            f"The paper's algorithms would need about {needed / 1e9:.1f} GB for {channels.antennas} antennas, "
            f"{len(channels.users)} users and {channels.elements} elements; "
            f"they take at most {MAX_WORKING_BYTES / 1e9:.0f} GB.",
            _REMEDY,
        )
