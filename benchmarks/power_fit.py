"""How well `risloop fit` predicts random patterns on synthetic surfaces, after learning from a few others.

python benchmarks/power_fit.py [--surfaces 20]
"""

import argparse

import numpy as np
from scipy.optimize import least_squares

from controller.model.arrays import Grid
from controller.model.scenario import complex_normal
from controller.power.table_model import Grouping, PowerModel

COLUMNS = 16
METER_NOISE_DB = 0.3


def surface(rng, line_of_sight):
    """Return the true power in dB for given bits. The direct path is 3.5 dB above a random pattern's."""
    place = np.arange(COLUMNS) - (COLUMNS - 1) / 2
    wave = np.exp(1j * (rng.uniform(-3, 3) * place + rng.uniform(0, 0.02) * place**2 + rng.uniform(0, 6.3)))
    gains = line_of_sight**0.5 * wave + (1 - line_of_sight) ** 0.5 * complex_normal(rng, COLUMNS)
    return lambda bits: 20 * np.log10(abs(1.5 + (2 * bits - 1) @ gains / COLUMNS**0.5))


def codebook():
    """Return a beam-steering codebook, whose patterns are nearly symmetric and much alike."""
    place = np.arange(COLUMNS) - (COLUMNS - 1) / 2
    phases = np.outer(np.linspace(0, np.pi, 2000), abs(place) + 0.06 * place)
    return np.unique((np.cos(phases) > 0).astype(int), axis=0)


def plain_fit(bits, power_db, asked, rng):
    """Predict by unregularised least squares in dB, from the best of six starts."""

    def model(x, patterns):
        c = x.view(complex)
        return 20 * np.log10(abs(c[0] + (2 * patterns - 1) @ c[1:]))

    starts = (np.append(1.5, rng.normal(0, 0.1, 2 * COLUMNS + 1)) for _ in range(6))
    fits = (least_squares(lambda x: model(x, bits) - power_db, x, max_nfev=60) for x in starts)
    return model(min(fits, key=lambda fit: fit.cost).x, asked)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--surfaces", type=int, default=20)
    count = parser.parse_args().surfaces
    print(
        "learnt from        surface        rms error in dB: fit, least squares, mean; within 2 spreads; flagged"
    )
    for name in ("codebook", "random"):
        for kind, line_of_sight in (("line of sight", 0.9), ("scattered", 0.0)):
            errors, covered, flagged = [], [], []
            for seed in range(count):
                rng = np.random.default_rng(seed)
                truth, asked = surface(rng, line_of_sight), rng.integers(2, size=(300, COLUMNS))
                bits = (
                    codebook() if name == "codebook" else rng.integers(2, size=(4 * (COLUMNS + 1), COLUMNS))
                )
                measured = truth(bits) + rng.normal(0, METER_NOISE_DB, len(bits))
                found = PowerModel(bits, measured, Grouping(Grid(1, COLUMNS)), rng).predict(asked)
                guesses = found.power_dbm, plain_fit(bits, measured, asked, rng), measured.mean()
                errors.append([guess - truth(asked) for guess in guesses])
                covered.append(abs(errors[-1][0]) < 2 * found.spread_db)
                flagged.append(found.extrapolates)
            rms = "".join(f"{value:7.2f}" for value in np.sqrt(np.mean(np.square(errors), axis=(0, 2))))
            print(f"{len(bits)} {name:15} {kind:15}{rms}{np.mean(covered):7.0%}{np.mean(flagged):7.0%}")


if __name__ == "__main__":
    main()
