"""Estimating the target's two channels from echoes, H_t(φ) = h_rx(φ) h_tx(φ)ᵀ."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.model.channels import Cascade, Target
from controller.model.disturbance import as_complex, as_real
from controller.shapes import ComplexArray, RealArray
from controller.signal.cascade_fit import energy, regressors, spectral_scales, training_count
from controller.signal.frame import MOST_CANCELLED_ANTENNAS

_TINY = float(np.finfo(float).tiny)
_DIRECT_GROUPS = 128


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


def echoes_of(target: Target, phases: ComplexArray) -> ComplexArray:
    return np.asarray(target.receive.at(phases)[:, :, None] * target.transmit.at(phases)[:, None])


class _ChainErrors:
    """What each capture's own errors in the chains' phases make of the leakage.

    That is as strong as a random pattern's echo, but lies in only 2M − 1 of the 2M² real dimensions.
    """

    def __init__(self, responses: ComplexArray | None) -> None:
        self._slopes: RealArray = np.zeros(0)
        if responses is not None and responses.shape[1] <= MOST_CANCELLED_ANTENNAS:
            chains = np.eye(2 * responses.shape[1])[1:].reshape(-1, 2, responses.shape[1])
            turns = 1j * (chains[:, 0, None] + chains[:, 1, :, None])
            self._slopes = as_real(turns * responses[:, None] / (np.abs(responses).max() + _TINY))
            self._gram = self._slopes @ self._slopes.mT + 1e-6 * np.eye(len(chains))

    def of(self, left: ComplexArray, *others: ComplexArray) -> list[ComplexArray]:
        """Return the likeliest such errors in the first patterns' residuals; and the same map of `others`."""
        if not self._slopes.size:
            return [np.zeros_like(left)] * (1 + len(others))
        slopes, inverse = self._slopes[: len(left)], np.linalg.inv(self._gram[: len(left)])
        flat = as_real(left - left.mean(axis=0))[..., None]
        angles = inverse @ (slopes @ flat)
        noise = float(((flat - slopes.mT @ angles) ** 2).mean()) / (1 - slopes.shape[1] / slopes.shape[2])
        # Whatever else is in the residual may favour these dimensions too, so only a clear excess counts.
        strength, axes = np.linalg.eigh((angles @ angles.mT - 2 * noise * inverse).mean(axis=0))
        prior = axes * np.maximum(strength, 0) @ axes.T
        error = noise * inverse + _TINY * np.eye(len(prior))
        smoother = (
            slopes.mT @ np.linalg.solve(prior + error, np.broadcast_to(prior, error.shape)).mT @ inverse
        )
        return [
            as_complex(
                (smoother @ (slopes @ as_real(part - part.mean(axis=0))[..., None]))[..., 0], left.shape[1]
            )
            for part in (left, *others)
        ]


class _Factors:
    """Least squares for one factor of the echoes, given the other, on one set of patterns."""

    def __init__(self, phases: ComplexArray) -> None:
        self.design = regressors(phases)
        self._adjoint = np.ascontiguousarray(self.design.conj().T)
        self._inverse = np.zeros(0, complex)
        if phases.shape[1] > _DIRECT_GROUPS:
            self._inverse = np.linalg.inv(_loaded(self._adjoint @ self.design))

    def left(self, echoes: ComplexArray, right: ComplexArray, start: ComplexArray | None) -> ComplexArray:
        weights = (np.abs(right) ** 2).sum(axis=1, keepdims=True)
        wanted = self._adjoint @ np.einsum("pmn,pn->pm", echoes, right.conj())
        if not self._inverse.size or start is None:
            return np.linalg.solve(_loaded(self._adjoint @ (weights * self.design)), wanted)
        # On a large surface a few steps of conjugate gradients from the last solution are far cheaper.
        terms, rest = start, wanted - self._adjoint @ (weights * (self.design @ start))
        step, size = np.zeros_like(start), 1.0
        for _ in range(3):
            descent = self._inverse @ rest
            last, size = size, float(np.vdot(rest, descent).real) + _TINY
            step = descent + step * (size / last)
            image = self._adjoint @ (weights * (self.design @ step))
            length = size / (float(np.vdot(step, image).real) + _TINY)
            terms, rest = terms + length * step, rest - length * image
        return terms


def _loaded(gram: ComplexArray) -> ComplexArray:
    return np.asarray(gram + (1e-12 * np.trace(gram).real / len(gram) + _TINY) * np.eye(len(gram)))


def _alternate(
    factors: _Factors,
    chains: _ChainErrors,
    differences: ComplexArray,
    offset: ComplexArray,
    transmit: ComplexArray,
) -> EchoFit:
    """Improve the two channels, the offset and the chains' errors in turn. The error is these patterns' misfit."""
    misfit, receive_terms, transmit_terms = math.inf, None, None
    steadied = differences - chains.of(differences)[0]
    for _ in range(200):
        echoes = steadied + offset
        receive_terms = factors.left(echoes, transmit, receive_terms)
        receive = factors.design @ receive_terms
        transmit_terms = factors.left(echoes.swapaxes(1, 2), receive, transmit_terms)
        transmit = factors.design @ transmit_terms
        fitted = receive[:, :, None] * transmit[:, None]
        steadied = differences - chains.of(differences - fitted)[0]
        offset = (fitted - steadied).mean(axis=0)
        previous, misfit = misfit, energy(fitted - steadied - offset)
        if abs(misfit - previous) <= 2e-4 * misfit:
            break
    assert receive_terms is not None and transmit_terms is not None
    balance = ((energy(receive) + _TINY) / (energy(transmit) + _TINY)) ** 0.25
    out, back = (Cascade(terms[0], terms[1:]) for terms in (transmit_terms, receive_terms))
    return EchoFit(Target(out.scaled(balance), back.scaled(1 / balance)), offset, misfit)


def fit_echo(
    phases: ComplexArray,
    differences: ComplexArray,
    offsets: Sequence[ComplexArray] = (),
    probed: Cascade | None = None,
    responses: ComplexArray | None = None,
) -> EchoFit:
    """Fit the target to what the patterns changed at the BS, less what they change in the empty room.

    The echo under the reference pattern is an unknown like the channels, since drifting leakage hides it.

    Args:
        phases: Shape (P, groups).
        differences: H_t(φ_p) − H_t(φ_ref), shape (P, M, M).
        offsets: Guesses at H_t(φ_ref) to start from.
        probed: h_tx up to a factor, from a receiver at the target's place.
        responses: All that the BS heard under each pattern, on which the chains' phase errors ride.
    """
    scale = math.sqrt(energy(differences) / differences.size) + _TINY
    differences, chains = differences / scale, _ChainErrors(responses)
    split = training_count(len(phases))
    seen, heard = phases[:split], differences[:split]
    factors, steadied = _Factors(seen), heard - chains.of(heard)[0]

    fits = []
    # Echoes by way of the surface alone all but cancel over random patterns.
    for offset in (-heard.mean(axis=0), *(guess / scale for guess in offsets)):
        _, rows = rank_one(steadied + offset)
        # Each right factor is h_tx times an unknown scalar, much as each of a user's captures is.
        transmit = spectral_scales(seen, rows)[:, None] * rows if probed is None else probed.at(seen)
        fits.append(_alternate(factors, chains, heard, offset, transmit / (np.abs(transmit).max() + _TINY)))
    trained = min(fits, key=lambda fit: fit.error)

    misfit, varying = (
        differences + trained.offset - echoes_of(trained.target, phases),
        differences - heard.mean(axis=0),
    )
    in_misfit, in_varying = chains.of(misfit, varying)
    error = energy((misfit - in_misfit)[split:]) / (energy((varying - in_varying)[split:]) + _TINY)
    final = _alternate(
        _Factors(phases), chains, differences, trained.offset, trained.target.transmit.at(phases)
    )
    target = Target(final.target.transmit.scaled(scale**0.5), final.target.receive.scaled(scale**0.5))
    return EchoFit(target, final.offset * scale, error)
