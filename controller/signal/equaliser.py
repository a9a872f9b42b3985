"""Undoing what a link does to every frame alike: its filters, the radios' DC, and a receiver's DC notch."""

from functools import lru_cache

import numpy as np

from controller.shapes import ComplexArray, RealArray
from controller.signal.sync import Frames, Sent, in_band

_DEGREE = 6
_NOTCH_LINES = 2.5
_DEEPEST = 0.1
_TINY = 1e-30


@lru_cache(maxsize=4)
def _polynomials(length: int) -> RealArray:
    return np.asarray(np.polynomial.legendre.legvander(2 * np.fft.fftfreq(length), _DEGREE).T)


def equalised(sent: Sent, frames: Frames, coherent: bool) -> tuple[ComplexArray, ComplexArray]:
    """Return the frames' spectra as a flat link would give them, and the response of each frame, (F, A, M).

    Each antenna's response is fitted as a smooth curve plus the skirts of a notch, and is scaled to a mean of 1,
    so gains are the band's average. The few lines at either radio's DC are left out of the fit, and whatever
    repeats in them is replaced by the fit. What does not stand well above the noise is left as it is.

    Args:
        coherent: Whether all frames have the same phase.
    """
    frame, spectra = sent.frame, frames.spectra
    lines = in_band(frame, spectra)
    from_dc = frame.bins + frames.offset * frame.period
    kept = (frame.bins != 0) & (np.abs(from_dc) > _NOTCH_LINES)
    skirt = _NOTCH_LINES * kept / np.where(kept, from_dc, 1.0)
    # A DC that lies between two lines leaks into all the others in this shape, so the fits leave that out too.
    tail = skirt / np.linalg.norm(skirt) * bool(frames.offset)
    known = sent.spectra * frame.oversampling
    fitted = known * kept - np.outer(known @ tail, tail)
    inverse = np.linalg.solve(fitted @ fitted.conj().T, fitted).conj().T
    responses = lines @ inverse.astype(np.complex64)
    turns = np.ones(len(lines), np.complex64)
    if not coherent:
        turns = np.exp(1j * np.angle(np.einsum("fam,am->f", responses, responses[0].conj())))
    mean = np.tensordot(turns.conj(), lines, 1) / len(lines)
    model = mean @ inverse @ known
    misfit = (mean - model) * kept
    misfit -= np.outer(misfit @ tail, tail)

    basis = np.vstack([_polynomials(frame.length) * kept, skirt, skirt**2, skirt**3])
    gram = (np.abs(model[:, None]) ** 2 * basis) @ basis.T
    shared = (model * tail) @ basis.T
    gram = gram - shared.conj()[:, :, None] * shared[:, None]
    gram += (1e-9 * gram[:, :1, :1] + _TINY) * np.eye(len(basis))
    overlap = (model.conj() * misfit) @ basis.T
    terms = np.linalg.solve(gram, overlap[..., None])[..., 0]
    explained = (terms.conj() * overlap).real.sum(axis=1, keepdims=True)
    noise = ((np.abs(misfit) ** 2).sum(axis=1, keepdims=True) - explained) / kept.sum()
    shape = 1 + _trusted(explained, 4 * len(basis) * noise) * terms @ basis
    level = shape[:, kept].mean(axis=1, keepdims=True)
    shape = np.where(kept, shape / level, 1.0)
    shape *= np.maximum(_DEEPEST / (np.abs(shape) + _TINY), 1.0)

    # Outside the band there is only noise and the phase noise's skirts, which take the nearer edge's gain.
    below = frame.length // 2
    edges = np.clip(np.fft.fftfreq(frame.period) * frame.period, -below, frame.length - below - 1)
    flat = spectra * (1 / shape).astype(np.complex64)[:, np.rint(edges).astype(int)]
    if frames.offset:
        # The receiver's DC has another phase in each frame.
        stray = in_band(frame, flat) - turns[:, None, None] * (level * model)
        along = (stray @ tail)[..., None]
        noise = np.median(np.abs(stray[:4, :, kept]) ** 2, axis=(0, 2))[:, None] / np.log(2)
        stray = np.where(kept, 0, stray * _trusted(np.abs(stray) ** 2, 8 * noise))
        flat[..., frame.bins] -= stray + along * _trusted(np.abs(along) ** 2, 4 * noise) * tail
    else:
        stray = (mean - level * model)[:, ~kept]
        flat[..., frame.bins[~kept]] -= turns[:, None, None] * stray * _trusted(np.abs(stray) ** 2, 8 * noise)
    return flat, responses * level


def _trusted(found: RealArray, doubt: RealArray) -> RealArray:
    """Return the share of an energy that is surely not noise."""
    return np.asarray(np.clip(1 - (doubt / (found + _TINY)) ** 2, 0.0, 1.0))
