"""Estimating h(φ) = h_d + Cᵀφ from captures that each carry an unknown phase."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import linalg

from controller.model.channels import Cascade
from controller.model.scenario import complex_normal
from controller.shapes import ComplexArray
from controller.signal.retrieval import PatternSpace, retrieve

_REPLICAS = 4
_FOCUSED_PATTERNS = 32
_TINY = float(np.finfo(float).tiny)


@dataclass(frozen=True, eq=False)
class CascadeFit:
    """A sounded channel, with two power ratios against the surface's part of it.

    Attributes:
        error: Its error on patterns that the fit never saw.
        static: The part that no pattern changes, mostly the direct path.
    """

    cascade: Cascade
    error: float
    static: float


def regressors(phases: ComplexArray) -> ComplexArray:
    return np.column_stack([np.ones(len(phases)), phases])


def training_count(patterns: int) -> int:
    """Return how many of the patterns are fitted while the rest are held out."""
    return patterns - max(patterns // 8, 2)


def energy(values: ComplexArray) -> float:
    return float(np.vdot(values, values).real)


def spectral_scales(phases: ComplexArray, rows: ComplexArray) -> ComplexArray:
    """Return, up to one factor, the scalar on each row that brings all rows closest to being linear in φ.

    They are the top eigenvector of Π ∘ Y*Yᵀ, where Π projects on what is linear in φ. Whitening the antennas first
    keeps a dominant direction, which any linear scalars would fit, from hiding the weaker ones that decide.
    """
    directions = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + _TINY)
    strength, axes = np.linalg.eigh(directions.conj().T @ directions)
    white = rows @ (axes / np.sqrt(np.maximum(strength, 0) + 0.01 * strength[-1] + _TINY))
    norms = np.linalg.norm(white, axis=1) + _TINY
    white = white / norms[:, None]
    space, count = PatternSpace.of(phases), len(rows)

    def product(scales: ComplexArray) -> ComplexArray:
        # Adding the identity moves no eigenvector, and lets the iteration go on where the rows are all zero.
        scales = scales.ravel()
        return scales + _overlap(white, space.responses(space.weights(scales[:, None] * white)))

    operator = linalg.LinearOperator((count, count), product, dtype=complex)
    _, top = linalg.eigsh(operator, 1, which="LA", v0=np.ones(count, complex), tol=1e-6)
    return np.asarray(top[:, 0] / norms)


def _overlap(rows: ComplexArray, wanted: ComplexArray) -> ComplexArray:
    return np.asarray((rows.conj() * wanted).sum(axis=-1))


def _principal(rows: ComplexArray) -> ComplexArray:
    return np.asarray(np.linalg.svd(rows, full_matrices=False)[2][0])


def _static_ratio(captures: ComplexArray) -> float:
    """Return the power that all captures share over the power that varies. It needs no fit, which may fail."""
    turned = turned_to(captures, _principal(captures))
    shared = turned.mean(axis=0)
    return energy(shared) * len(turned) / (energy(turned - shared) + _TINY)


def turned_to(rows: ComplexArray, wanted: ComplexArray) -> ComplexArray:
    """Return each row under the phase that brings it closest to the wanted one."""
    return np.asarray(rows * np.exp(1j * np.angle(_overlap(rows, wanted)))[..., None])


def _mismatch(found: ComplexArray, wanted: ComplexArray) -> float:
    """Return the mean squared error of a response, not counting its phase, which no receiver can see."""
    return energy(turned_to(found, wanted) - wanted) / len(wanted)


def _visible_power(responses: ComplexArray) -> float:
    """Return the power of the surface's part, as much of it as a capture with a free phase shows.

    The free phase hides one of the 2M real dimensions of an error, and the same share is left out here. With one
    antenna that is all that only turns the static part.
    """
    static = responses.mean(axis=0)
    varying = responses - static
    turning = _overlap(static / (math.sqrt(energy(static)) + _TINY), varying).imag
    return (energy(varying) - float(turning @ turning) / len(static)) / len(responses)


def _focused(channel: Cascade, phases: ComplexArray, rng: np.random.Generator) -> ComplexArray:
    """Return patterns like those that a design picks: each is near the strongest for some beam of the BS."""
    choices = phases[:_FOCUSED_PATTERNS]
    beams = complex_normal(rng, len(choices), channel.direct.size)
    patterns = choices
    for _ in range(3):
        turns = (channel.at(patterns) * beams).sum(axis=1, keepdims=True).conj()
        gains = (turns * beams) @ channel.reflected.T
        patterns = np.take_along_axis(choices, (gains[:, None] * choices).real.argmax(axis=1), axis=0)
    return np.where(rng.random(choices.shape) < 0.25, choices, patterns)


def fit_cascade(phases: ComplexArray, captures: ComplexArray, rng: np.random.Generator) -> CascadeFit:
    """Fit one receiver's channel, as far as any pattern can show it.

    The error is that of h(φ) up to its phase, against the surface's part alone. So it leaves out what changes no
    link: a common phase, the mirror image that one antenna and two states cannot tell from the channel, and the
    part of C that only turns a far stronger direct path. It is the worse of two figures. One is the misfit of the
    held-out patterns' captures. But a focused pattern can show an error that random ones hide; so the other is how
    well the fit predicts focused patterns on a known channel like this one, in noise like this.

    Args:
        phases: Shape (P, groups).
        captures: h(φ_p) times an unknown phase, shape (P, M).
    """
    split = training_count(len(phases))
    seen, unseen = phases[:split], phases[split:]
    trained = retrieve(PatternSpace.of(seen), captures[:split], rng).cascade
    held_out = _mismatch(captures[split:], trained.at(unseen))

    space = PatternSpace.of(phases)
    final = retrieve(space, captures, rng, turned_to(captures, trained.at(phases)))
    clean, focused = final.cascade.at(phases), _focused(final.cascade, phases, rng)
    errors = []
    for _ in range(_REPLICAS):
        replica = clean + math.sqrt(final.noise) * complex_normal(rng, *clean.shape)
        turns = np.exp(2j * np.pi * rng.random((len(clean), 1)) * (not final.coherent))
        recovered = retrieve(space, turns * replica, rng, replica).cascade
        errors.append(_mismatch(recovered.at(focused), final.cascade.at(focused)))

    # Captures that no pattern changes would leave one rounding error over another.
    rounding = 1e-14 * energy(captures) / len(captures) + _TINY
    error = (max(held_out, float(np.mean(errors))) + rounding) / (_visible_power(clean) + rounding)
    return CascadeFit(final.cascade, error, _static_ratio(captures))
