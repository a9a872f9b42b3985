"""Estimating the target's two channels from echoes, H_t(φ) = h_rx(φ) h_tx(φ)ᵀ."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.model.channels import Cascade, Target
from controller.shapes import ComplexArray
from controller.signal.cascade_fit import energy, regressors, spectral_scales, training_count

_TINY = float(np.finfo(float).tiny)


@dataclass(frozen=True, eq=False)
class EchoFit:
    """A sounded target. Only the product of its two channels has a scale.

    Attributes:
        offset: The echo under the reference pattern, which every difference lacks, shape (M, M).
        error: The misfit on held-out patterns, over the power of the part that the patterns change.
    """

    target: Target
    offset: ComplexArray
    error: float


def rank_one(echoes: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Return the factors h_rx and h_tx, of equal norm, of the nearest rank-one matrix to each echo."""
    left, size, right = np.linalg.svd(echoes)
    root = np.sqrt(size[..., :1])
    return left[..., 0] * root, right[..., 0, :] * root


def _factor(design: ComplexArray, echoes: ComplexArray, other: ComplexArray) -> ComplexArray:
    """Return the least-squares coefficients of the echoes' left factor, given each one's right factor."""
    weighted = design.conj().T * (np.abs(other) ** 2).sum(axis=1)
    gram = weighted @ design
    gram += (1e-12 * np.trace(gram).real / len(gram) + _TINY) * np.eye(len(gram))
    return np.linalg.solve(gram, design.conj().T @ np.einsum("pmn,pn->pm", echoes, other.conj()))


def _alternate(
    phases: ComplexArray, differences: ComplexArray, offset: ComplexArray, transmit: ComplexArray
) -> EchoFit:
    """Improve the two channels and the offset in turn. The error here is the misfit on these same patterns."""
    design, misfit = regressors(phases), math.inf
    for _ in range(200):
        echoes = differences + offset
        receive_terms = _factor(design, echoes, transmit)
        receive = design @ receive_terms
        transmit_terms = _factor(design, echoes.swapaxes(1, 2), receive)
        transmit = design @ transmit_terms
        left = receive[:, :, None] * transmit[:, None] - differences
        offset = left.mean(axis=0)
        previous, misfit = misfit, energy(left - offset)
        if misfit >= previous * (1 - 1e-4):
            break
    balance = ((energy(receive) + _TINY) / (energy(transmit) + _TINY)) ** 0.25
    out, back = (Cascade(terms[0], terms[1:]) for terms in (transmit_terms, receive_terms))
    return EchoFit(Target(out.scaled(balance), back.scaled(1 / balance)), offset, misfit)


def fit_echo(
    phases: ComplexArray,
    differences: ComplexArray,
    offsets: Sequence[ComplexArray] = (),
    probed: Cascade | None = None,
) -> EchoFit:
    """Fit the target to what the patterns changed at the BS, less what they change in the empty room.

    The echo under the reference pattern is an unknown like the channels, since drifting leakage hides it.

    Args:
        phases: Shape (P, groups).
        differences: H_t(φ_p) − H_t(φ_ref), shape (P, M, M).
        offsets: Guesses at H_t(φ_ref) to start from.
        probed: h_tx up to a factor, from a receiver at the target's place.
    """
    scale = math.sqrt(energy(differences) / differences.size) + _TINY
    differences = differences / scale
    split = training_count(len(phases))
    seen, heard = phases[:split], differences[:split]

    fits = []
    # Echoes by way of the surface alone all but cancel over random patterns.
    for offset in (-heard.mean(axis=0), *(guess / scale for guess in offsets)):
        _, rows = rank_one(heard + offset)
        # Each right factor is h_tx times an unknown scalar, much as each of a user's captures is.
        transmit = spectral_scales(seen, rows)[:, None] * rows if probed is None else probed.at(seen)
        fits.append(_alternate(seen, heard, offset, transmit / (np.abs(transmit).max() + _TINY)))
    trained = min(fits, key=lambda fit: fit.error)

    expected = np.array([trained.target.echo(pattern) for pattern in phases[split:]]) - trained.offset
    error = energy(differences[split:] - expected) / (
        energy(differences[split:] - heard.mean(axis=0)) + _TINY
    )
    final = _alternate(phases, differences, trained.offset, trained.target.transmit.at(phases))
    target = Target(final.target.transmit.scaled(scale**0.5), final.target.receive.scaled(scale**0.5))
    return EchoFit(target, final.offset * scale, error)
