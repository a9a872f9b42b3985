"""Estimating h(φ) = h_d + Cᵀφ from captures that each carry an unknown phase."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from controller.model.channels import Cascade
from controller.model.scenario import complex_normal
from controller.shapes import ComplexArray

_REPLICAS = 4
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


def _projector(phases: ComplexArray) -> ComplexArray:
    basis = linalg.orth(regressors(phases))
    return np.asarray(basis @ basis.conj().T)


def spectral_scales(phases: ComplexArray, rows: ComplexArray) -> ComplexArray:
    """Return, up to one factor, the scalar on each row that brings all rows closest to being linear in φ.

    They are the top eigenvector of Π ∘ Y*Yᵀ. Whitening the antennas first keeps a dominant direction, which
    any linear scalars would fit, from hiding the weaker ones that decide.
    """
    directions = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + _TINY)
    strength, axes = np.linalg.eigh(directions.conj().T @ directions)
    white = rows @ (axes / np.sqrt(np.maximum(strength, 0) + 0.01 * strength[-1] + _TINY))
    norms = np.linalg.norm(white, axis=1) + _TINY
    white = white / norms[:, None]
    last = len(rows) - 1
    _, top = linalg.eigh(_projector(phases) * (white.conj() @ white.T), subset_by_index=[last, last])
    return np.asarray(top[:, 0] / norms)


def _descend(form: ComplexArray, turns: ComplexArray) -> tuple[ComplexArray, float]:
    """Minimise zᴴBz over unit-modulus z by Levenberg-Marquardt on its angles."""
    scale = np.diag(np.diagonal(form).real + 1e-9 * np.trace(form).real / len(form) + _TINY)
    misfit, damping = float(np.vdot(turns, form @ turns).real), 1e-2
    for _ in range(60):
        turned = turns.conj()[:, None] * form * turns
        step = np.linalg.solve(turned.real + damping * scale, -turned.imag.sum(axis=1))
        trial = turns * np.exp(1j * step)
        trial_misfit = float(np.vdot(trial, form @ trial).real)
        settled = abs(misfit - trial_misfit) <= 1e-5 * abs(misfit)
        if trial_misfit < misfit:
            turns, misfit, damping = trial, trial_misfit, max(damping / 10, 1e-9)
        else:
            damping *= 10
        if settled or damping > 1e4:
            break
    return turns, max(misfit, 0.0)


def _solve(
    phases: ComplexArray, captures: ComplexArray, start: Cascade | None = None
) -> tuple[Cascade, float]:
    """Return the channel, and the variance of the noise in one captured entry."""
    count, antennas = captures.shape
    form = (np.eye(count) - _projector(phases)) * (captures.conj() @ captures.T)
    if start is not None:
        guesses = [_overlap(captures, start.at(phases))]
    else:
        guesses = [spectral_scales(phases, captures)]
        # A path that dominates every capture is itself a phase reference, if a rough one.
        if _static_ratio(captures) > 3:
            guesses.append(_overlap(captures, _principal(captures)))
    descents = (_descend(form, np.exp(1j * np.angle(guess))) for guess in guesses)
    turns, misfit = min(descents, key=lambda descent: descent[1])
    spare = max((count - phases.shape[1] - 1) * antennas, 1)
    noise = misfit / max(spare - count / 2, 1)
    # Where the captures turn out to share a phase, as on a shared clock, using that is far more accurate.
    coherent_noise = max(float(form.sum().real), 0.0) / spare
    if coherent_noise <= 2 * noise:
        turns, noise = np.ones(count, complex), coherent_noise
    fitted = np.linalg.lstsq(regressors(phases), turns[:, None] * captures)[0]
    return Cascade(fitted[0], fitted[1:]), noise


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


def fit_cascade(phases: ComplexArray, captures: ComplexArray, rng: np.random.Generator) -> CascadeFit:
    """Fit one receiver's channel, up to a common phase.

    The error is the worse of two, both against the surface's part alone. One is the misfit of the held-out
    patterns' captures. But a capture's free phase can absorb an error in C, the more so the stronger the
    direct path; so the other is how well the fit recovers a known channel like this one, in noise like this.

    Args:
        phases: Shape (P, groups).
        captures: h(φ_p) times an unknown phase, shape (P, M).
    """
    split = training_count(len(phases))
    seen, unseen = phases[:split], phases[split:]
    trained, noise = _solve(seen, captures[:split])
    expected = trained.at(unseen)
    misfit = energy(turned_to(captures[split:], expected) - expected)
    surface_part = energy((unseen - phases.mean(axis=0)) @ trained.reflected) + _TINY

    # Giving the replicas the captures' own phases keeps them coherent if those were, and incoherent if not.
    turns = np.exp(-1j * np.angle(_overlap(captures[:split], trained.at(seen))))[:, None]
    wanted, errors = trained.reflected.ravel(), []
    for start in (None, *[trained] * (_REPLICAS - 1)):
        replica = trained.at(seen) + math.sqrt(noise) * complex_normal(rng, split, captures.shape[1])
        recovered = _solve(seen, turns * replica, start)[0].reflected.ravel()
        errors.append(energy(turned_to(recovered, wanted) - wanted) / (energy(wanted) + _TINY))

    final, _ = _solve(phases, captures, trained)
    return CascadeFit(final, max(misfit / surface_part, float(np.mean(errors))), _static_ratio(captures))
