"""Fitting the empty room, and following it as the leakage and the RF chains drift."""

from dataclasses import replace

import numpy as np

from controller.model.background import Background
from controller.shapes import ComplexArray, RealArray
from controller.signal.cascade_fit import energy


def fit_background(
    phases: ComplexArray, differences: ComplexArray, reference_phases: ComplexArray, reference: ComplexArray
) -> Background:
    """Fit the BS-RIS-BS bounce to each pattern's response less the reference's, shape (P, M, M)."""
    count, groups = phases.shape
    changes, flat = phases - reference_phases, differences.reshape(count, -1)
    terms = np.linalg.lstsq(changes, flat)[0]
    spare = max(count - groups, 1)
    noise = energy(flat - changes @ terms) / (spare * flat.shape[1])
    bounce = terms.reshape(groups, *reference.shape)
    static = reference - np.tensordot(reference_phases, bounce, 1)
    return Background(static, bounce, reference_phases, reference, noise * groups / spare)


def _gains(overlap: ComplexArray, power: RealArray, noise: float) -> ComplexArray:
    """Return overlap / power, drawn towards 1 where the power does not stand well above the noise."""
    prior = 100 * noise + np.finfo(float).tiny
    return np.asarray((overlap + prior) / (power + prior))


def chain_change(before: ComplexArray, after: ComplexArray, noise: float) -> ComplexArray:
    """Return r tᵀ, shape (M, M), such that after ≈ diag(r) before diag(t) for stacks of responses.

    Args:
        noise: The variance of an entry of `after` that `before` cannot explain.
    """
    overlap, power = (before.conj() * after).sum(axis=0), (np.abs(before) ** 2).sum(axis=0)
    # After a power cycle the phases can be anywhere, so start from the strongest receive chain's view.
    transmit = _gains(overlap, power, noise)[power.sum(axis=1).argmax()]
    for _ in range(10):
        receive = _gains(overlap @ transmit.conj(), power @ np.abs(transmit) ** 2, noise)
        transmit = _gains(receive.conj() @ overlap, np.abs(receive) ** 2 @ power, noise)
    return np.outer(receive, transmit)


def followed(background: Background, change: ComplexArray, reference: ComplexArray) -> Background:
    """Return the empty room after the chains changed, given the response now under the reference pattern."""
    static = reference + change * (background.static - background.reference)
    return replace(background, static=static, bounce=change * background.bounce, reference=reference)


def expected_clutter(
    background: Background, phases: ComplexArray, precoder: ComplexArray, heard: ComplexArray, noise: float
) -> ComplexArray:
    """Return what the empty room adds to Y Sᴴ / L under φ and W.

    Args:
        heard: Y Sᴴ / L under the reference pattern and the same W, moments before. It carries the leakage as
            it is now, so only the far weaker bounce comes from the model.
        noise: The variance of an entry of `heard`.
    """
    before = background.reference @ precoder
    gain = _gains(np.asarray(np.vdot(before, heard)), np.asarray(energy(before)), noise)
    return np.asarray(heard + gain * (background.at(phases) - background.reference) @ precoder)
