"""In a CRB-constrained run: the target's angles from each frame, and their error beside the bound."""

import math

import numpy as np

from controller.config.schema import Config
from controller.model.channels import Target
from controller.model.fisher import crb
from controller.model.problem import Problem
from controller.shapes import AnyArray, ComplexArray
from controller.signal.angles import estimate_angles
from controller.signal.snr import ratio_of_means


def angle_findings(
    config: Config,
    problem: Problem,
    phases: ComplexArray,
    precoder: ComplexArray,
    echoes: ComplexArray | None,
    sounded: Target | None,
) -> tuple[dict[str, float | int | str | bool], dict[str, AnyArray]]:
    """Return the point's values and arrays. Both are empty unless the config bounds the CRB.

    Args:
        problem: The one behind the prediction: the effective channels, and the radar's noise as measured.
        precoder: W as it was sent.
        echoes: Each frame's Y Sᴴ / L less the empty room, shape (frames, M, K + M); None if they were lost.
        sounded: The target as it was sounded, before the pilots corrected it. None if the channels were given.
    """
    target = problem.channels.target
    if config.design.sensing != "crb" or target is None or target.bearing is None:
        return {}, {}
    if math.isinf(bound := crb(problem.channels, precoder, phases, problem.radar)):
        return {}, {}
    values: dict[str, float | int | str | bool] = {"predicted_crb_rad2": bound}
    if echoes is None:
        return values, {}
    angles = estimate_angles(echoes, target, phases, precoder)
    # A line array cannot tell front from back, and the estimate lies in front.
    truth = np.arcsin(np.sin([target.bearing.theta1, target.bearing.theta2]))
    squared = ((angles - truth) ** 2).sum(axis=1)
    error = ratio_of_means(squared, np.ones_like(squared), config.frame.confidence)
    values |= {
        "measured_mse_rad2": error.value,
        "mse_low_rad2": max(error.low, 0.0),
        "mse_high_rad2": error.high,
    }
    return values, {"angle_estimates": angles}
