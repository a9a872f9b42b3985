"""The echo H_t = h_rx h_txᵀ and its slopes in the two angles, as functions of φ."""

import math
from dataclasses import dataclass

import numpy as np

from controller.model.channels import Cascade, Target
from controller.shapes import ComplexArray


def stacked(channel: Cascade) -> ComplexArray:
    """Return [h_dᵀ; C], shape (1 + N, M), so that h(φ)ᵀ is [1, φᵀ] times it."""
    return np.vstack([channel.direct, channel.reflected])


def _with_slopes(channel: ComplexArray, slopes: Cascade) -> ComplexArray:
    parts = np.zeros((3, *channel.shape), dtype=complex)
    parts[0, 0], parts[1, 1:], parts[2] = slopes.direct, slopes.reflected, channel
    return parts


@dataclass(frozen=True, eq=False)
class Echo:
    """The target's two channels, each of shape (P, 1 + N, M).

    The last part is the stacked channel. With P = 3, its derivatives in θ1 and θ2 come before it.
    """

    transmit: ComplexArray
    receive: ComplexArray

    @classmethod
    def of(cls, target: Target, amplitude: float, with_slopes: bool = False) -> "Echo":
        """Return the echo times `amplitude`, shared so that both channels have one norm."""
        transmit, receive = stacked(target.transmit), stacked(target.receive)
        sent, heard = float(np.linalg.norm(transmit)), float(np.linalg.norm(receive))
        balance = math.sqrt(heard / sent) if sent > 0 and heard > 0 else 1.0
        if with_slopes and target.bearing is not None:
            transmit = _with_slopes(transmit, target.bearing.transmit)
            receive = _with_slopes(receive, target.bearing.receive)
        else:
            transmit, receive = transmit[None], receive[None]
        root = math.sqrt(amplitude)
        return cls(root * balance * transmit, root / balance * receive)

    def channels(self, phases: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Return the parts of h_tx(φ) and of h_rx(φ), each of shape (P, M)."""
        return (
            self.transmit[:, 0] + phases @ self.transmit[:, 1:],
            self.receive[:, 0] + phases @ self.receive[:, 1:],
        )

    def matrices(self, phases: ComplexArray) -> ComplexArray:
        """Return (H_t) or (Ḣ_t, Ḧ_t, H_t), shape (P, M, M) (Appendix A)."""
        transmit, receive = self.channels(phases)
        matrices = receive[:, :, None] * transmit[-1]
        matrices[:-1] += receive[-1, :, None] * transmit[:-1, None]
        return np.asarray(matrices)

    def slopes(self, phases: ComplexArray, weights: ComplexArray) -> ComplexArray:
        """Return ∂⟨Y, H⟩/∂φ for each of the `matrices` H and each weight Y, shape (P, weights, N)."""
        transmit, receive = self.channels(phases)
        by_receive = np.einsum("yij,pj->pyi", weights.conj(), transmit)
        by_transmit = np.einsum("yij,pi->pyj", weights.conj(), receive)
        heard, sent = self.receive[:, 1:].mT, self.transmit[:, 1:].mT
        slopes = by_receive[-1] @ heard + by_transmit @ sent[-1]
        slopes[:-1] += by_receive[:-1] @ heard[-1] + by_transmit[-1] @ sent[:-1]
        return np.asarray(slopes)

    def pull_back(self, phases: ComplexArray, gradients: ComplexArray) -> ComplexArray:
        """Return a real function's gradient in φ, given its gradients in the `matrices`."""
        transmit, receive = self.channels(phases)
        gradients = gradients.conj()
        by_receive, by_transmit = gradients @ transmit[-1], receive[-1] @ gradients
        by_receive[-1] = np.einsum("pij,pj->i", gradients, transmit)
        by_transmit[-1] = np.einsum("pij,pi->j", gradients, receive)
        parts = self.receive[:, 1:] @ by_receive[..., None] + self.transmit[:, 1:] @ by_transmit[..., None]
        return np.asarray(parts.sum(axis=(0, 2)).conj())
