"""In a CRB-constrained run: the target's angles from each frame, and their error beside the bounds."""

import math
from dataclasses import replace

import numpy as np

from controller.config.schema import Config
from controller.model.channels import Target
from controller.model.fisher import crb
from controller.model.problem import Problem
from controller.shapes import AnyArray, ComplexArray, RealArray
from controller.signal.angle_model import corrected_at_the_surface
from controller.signal.angles import estimate_angles
from controller.signal.snr import ratio_of_means


def angle_findings(
    config: Config,
    problem: Problem,
    phases: ComplexArray,
    precoder: ComplexArray,
    echoes: ComplexArray | None,
    sounded: Target | None,
) -> tuple[dict[str, float], dict[str, AnyArray]]:
    """Return the point's values and arrays. Both are empty unless the config bounds the CRB.

    The paper's estimator is given the channels as the pilots have just corrected them. That calibrates the ratio
    between the two paths, but also hides any move of the target since the sounding. So on a sounded bench a second
    estimator, which leaves that ratio free, works from the sounding alone.

    Args:
        problem: The one behind the prediction: the effective channels, and the radar's noise as measured.
        precoder: W as it was sent.
        echoes: Each frame's Y Sᴴ / L less the empty room, shape (frames, M, K + M); None if they were lost.
        sounded: The target as it was sounded, before the pilots corrected it. None if the channels were given.
    """
    channels, confidence = problem.channels, config.frame.confidence
    if config.design.sensing != "crb" or channels.target is None or channels.bearing is None:
        return {}, {}
    if math.isinf(bound := crb(channels, precoder, phases, problem.radar)):
        return {}, {}
    values = {"predicted_crb_rad2": bound}
    as_sounded = replace(channels, target=sounded or channels.target)
    if math.isfinite(free_bound := crb(as_sounded, precoder, phases, problem.radar, known_ratio=False)):
        values["free_ratio_crb_rad2"] = free_bound
    if echoes is None:
        return values, {}

    # A line array cannot tell front from back, and the estimates lie in front.
    stated = np.arcsin(np.sin([channels.bearing.theta1, channels.bearing.theta2]))
    target = (
        channels.target if sounded is None else corrected_at_the_surface(sounded, channels.target, phases)
    )
    angles = estimate_angles(echoes, target, phases, precoder)
    names = "measured_mse_rad2", "mse_low_rad2", "mse_high_rad2"
    values |= zip(names, _mean_square(angles - stated, confidence), strict=True)
    arrays: dict[str, AnyArray] = {"angle_estimates": angles}

    if sounded is not None and math.isfinite(free_bound):
        angles = arrays["free_ratio_angles"] = estimate_angles(
            echoes,
            sounded,
            phases,
            precoder,
            known_ratio=False,
            amplitude=math.sqrt(problem.radar.target_gain),
        )
        mean, frames = angles.mean(axis=0), len(angles)
        scatter = (angles - mean) * math.sqrt(frames / (frames - 1))
        names = "free_ratio_variance_rad2", "variance_low_rad2", "variance_high_rad2"
        values |= zip(names, _mean_square(scatter, confidence), strict=True)
        values |= zip(
            ("theta1_offset_deg", "theta2_offset_deg"), np.degrees(mean - stated).tolist(), strict=True
        )
    return values, arrays


def _mean_square(errors: RealArray, confidence: float) -> tuple[float, float, float]:
    """Return the frames' mean squared error, summed over both angles, and the ends of its interval."""
    squared = (errors**2).sum(axis=1)
    mean = ratio_of_means(squared, np.ones_like(squared), confidence)
    return mean.value, max(mean.low, 0.0), mean.high
