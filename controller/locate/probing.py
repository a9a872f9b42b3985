"""Hearing the users' whole channels through the very W that serves them, so that no time goes to pilots alone."""

import math

import numpy as np
from scipy.linalg import null_space

from controller.design.result import Design
from controller.model.channels import Cascade
from controller.shapes import ComplexArray
from controller.signal.cascade_fit import energy, turned_to
from controller.signal.reception import Reception

_PROBING = 0.02  # a share of the power


def with_probes(design: Design, users: tuple[Cascade, ...]) -> ComplexArray:
    """Return W with a little of its power moved into the radar's streams, in directions that no user should hear."""
    precoder, power_w = design.precoder, energy(design.precoder)
    beams = zip(users, precoder.T, strict=False)
    served = [user.at(design.phases) for user, beam in beams if energy(beam) > 1e-4 * power_w]
    unheard = null_space(np.array(served)) if served else np.eye(len(precoder))
    if not (count := unheard.shape[1]):
        return precoder
    probed = precoder.copy()
    probed[:, len(users) : len(users) + count] += unheard * math.sqrt(_PROBING * power_w / count)
    return np.asarray(probed * math.sqrt(power_w / energy(probed)))


def corrected(user: Cascade, phases: ComplexArray, precoder: ComplexArray, reception: Reception) -> Cascade:
    """Return a user's channel, made right at φ in each direction into which W sent enough."""
    expected = user.at(phases) @ precoder
    heard = turned_to(reception.mean_gains(coherent=False)[0], expected)
    return Cascade(user.direct + (heard - expected) @ np.linalg.pinv(precoder, rcond=0.02), user.reflected)
