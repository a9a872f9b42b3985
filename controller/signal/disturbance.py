"""Measuring a link's noise, distortion and phase noise from its pilots."""

import math

import numpy as np

from controller.model.disturbance import Disturbance, as_real, chain_parts, mode_slopes, modes_of
from controller.shapes import ComplexArray
from controller.signal.phase_noise import PhaseMoments
from controller.signal.reception import Reception

_MOST_FRAMES = 64
_COUNTED = 1.08  # the model of the cancelling already counts this much, as phase noise is mostly in band


def user_disturbance(reception: Reception) -> Disturbance:
    """Return what disturbs a user's reception of the sounding precoder.

    The frames' gap holds noise alone. What the payload holds beyond that and the streams is distortion, and part
    of that turns with the phase of one transmit chain or another.
    """
    frame, moments = reception.frame, PhaseMoments()
    gains = reception.mean_gains(coherent=False)[:, : frame.antennas]
    if frame.cancellable:
        turns = np.exp(1j * np.angle(reception.gains[:_MOST_FRAMES, 0, : frame.antennas].conj() @ gains[0]))
        left = reception.residual[:_MOST_FRAMES] * turns[:, None, None]
        moments.add(chain_parts(gains, frame.payload[: frame.antennas], False), left, len(left))
    by_chain, covariance, floor_w = (
        np.abs(gains[0]) ** 2,
        moments.covariance,
        reception.floor_w(coherent=False),
    )
    rest_w = reception.residual_power_w - (
        0.0 if covariance is None else float(covariance.diagonal() @ by_chain)
    )
    gap_samples = len(reception.symbols) * (frame.gap_span.stop - frame.gap_span.start)
    if rest_w < floor_w * (1 + 3 / math.sqrt(gap_samples)):
        return Disturbance(max(rest_w, floor_w / 2), 0.0, covariance)
    return Disturbance(floor_w, (rest_w - floor_w) / float(by_chain.sum()), covariance)


def radar_disturbance(reception: Reception, response: ComplexArray, precoder: ComplexArray) -> Disturbance:
    """Return what changes from frame to frame at the BS. What repeats is not noise to the radar.

    Args:
        response: What the BS heard of itself, shape (M, M), and `precoder` the W that it was heard under.
    """
    frame, floor_w = reception.frame, reception.floor_w(coherent=True)
    left = reception.fresh_residual
    left_w, received_w = float(np.mean(np.abs(left) ** 2)), float(np.mean(np.abs(response @ precoder) ** 2))
    received_w *= frame.streams
    converter_w = min(reception.converter_w, floor_w)
    if reception.cancelling is None:
        gap_samples = (len(left) - 1) * frame.antennas * (frame.gap_span.stop - frame.gap_span.start)
        if left_w < floor_w * (1 + 3 / math.sqrt(gap_samples)):
            return Disturbance(left_w, converter_w=min(converter_w, left_w))
        return Disturbance(floor_w, (left_w - floor_w) / received_w, converter_w=converter_w)

    covariance = reception.cancelling.covariance
    directions = as_real(mode_slopes(modes_of(covariance), response) @ precoder)
    scatter = as_real(reception.gains - reception.gains.mean(axis=0))
    weights = np.linalg.lstsq(directions.T, scatter.T)[0]
    slow = float(((directions.T @ weights) ** 2).sum() / (directions**2).sum()) / (len(scatter) - 1)
    # Cancelling takes some white noise with it, and that must not hide what it leaves of the phase noise.
    kept = float(np.trace(np.linalg.inv(reception.cancelling.noise_gain))) / scatter.shape[1]
    distortion = max(left_w / kept - _COUNTED * floor_w, 0.0) / received_w
    return Disturbance(floor_w, distortion, covariance, slow, converter_w=converter_w)
