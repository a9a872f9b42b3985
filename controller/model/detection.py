"""The predicted probability of detection (Liu et al., Sec. III-B)."""

import math

from scipy.special import chndtr


def detection_probability(snr: float, false_alarm: float, fluctuating: bool) -> float:
    """Return the Neyman-Pearson detector's P_D at a linear output SNR.

    The paper's P_FA^(1/(1 + SNR)) holds for α ~ CN(0, σ_t²). A fixed target follows Marcum's Q.
    """
    if fluctuating:
        return float(false_alarm ** (1 / (1 + snr)))
    # The series does not converge for huge arguments, where the answer is 1 to every digit.
    return float(1 - chndtr(-2 * math.log(false_alarm), 2, 2 * min(snr, 1e4)))
