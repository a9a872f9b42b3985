"""Made-up points with known numbers, for testing what is built on a run without running the loop."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from controller.files.channels import channel_arrays
from controller.model.arrays import Grid
from controller.model.scenario import Scenario, complex_normal
from controller.records.point import LinkResult, Point
from controller.records.store import RunWriter, open_run

CONFIG = {"run": {"seed": 7}, "surface": {"rows": 2, "columns": 4}, "design": {"power_dbm": 30.0}}
FRAMES = 32


def measured_link(rng, name, predicted_db, error_db=0.0, spread=0.1, frames=FRAMES):
    """Average noisy frames whose true level is `error_db` from the prediction, with a 95% interval."""
    powers = 10 ** ((predicted_db + error_db) / 10) * rng.gamma(spread**-2, spread**2, frames)
    half = stdtrit(frames - 1, 0.975) * powers.std(ddof=1) / np.sqrt(frames)
    levels = (powers.mean() + step for step in (0, -half, half))
    return LinkResult(name, predicted_db, *(10 * np.log10(x) if x > 0 else None for x in levels))


def light_point(index, rng=None, *, error_db=0.0, spread=0.1, users=2, flags=(), settings=None, **values):
    """Return a point without arrays. The radar is predicted at exactly its threshold."""
    rng = rng or np.random.default_rng(index)
    predicted = {f"user{k}": 15.0 + 3 * k for k in range(1, users + 1)} | {"radar": 7.0}
    links = tuple(measured_link(rng, name, level, error_db, spread) for name, level in predicted.items())
    rates = {
        f"{kind}_rate": sum(np.log2(1 + 10 ** (getattr(link, f"{kind}_db") / 10)) for link in links[:-1])
        for kind in ("predicted", "measured")
    }
    usual = {"sensing": "snr", "min_snr_db": 7.0, "confidence": 0.95, "frames": FRAMES, "resound": False}
    return Point(index, settings or {}, links, flags, usual | rates | values)


def full_point(index, *, users=2, **options):
    """Return a point with every array and step. All points of one size share their channels."""
    rng = np.random.default_rng(index)
    point = light_point(index, rng, users=users, **options)
    channels = Scenario().draw(np.random.default_rng(0), Grid(1, 3), Grid(2, 4), users)
    states = rng.integers(0, 2, 8)
    arrays = {f"channel_{key}": value for key, value in channel_arrays(channels).items()}
    arrays |= {"W": complex_normal(rng, 3, 3 + users), "u": complex_normal(rng, 3 * (3 + users))}
    arrays |= {"phi": np.exp(1j * np.pi * states), "states": states, "history": np.log(2.0 + np.arange(9))}
    for k in range(1, users + 1):
        sent = np.exp(1j * np.pi * (rng.integers(0, 4, 100) / 2 + 0.25))
        arrays[f"constellation_user{k}"] = sent + 0.1 * complex_normal(rng, 100)
    arrays["angle_estimates"] = 0.7 + 0.02 * rng.standard_normal((FRAMES, 2))
    steps = {"continuous_db": 4, "quantized_db": -6, "refitted_db": 0.5, "uniform_db": -14, "random_db": -11}
    links = (replace(x, **{key: x.predicted_db + db for key, db in steps.items()}) for x in point.links)
    return replace(point, links=tuple(links), arrays=arrays)


def infeasible_point(index, settings=None):
    values = {"sensing": "snr", "min_snr_db": 40.0, "best_found": 12.5}
    return Point(index, settings or {}, (), ("infeasible: the best found is 12.5 dB",), values)


def writer(folder, planned=3, config=CONFIG, backend="sim", resume=False):
    begin = RunWriter.resume if resume else RunWriter.create
    return begin(folder, config=config, backend=backend, planned_points=planned)


def stored(folder, points, planned=None, **options):
    """Write the points as a run, and open it."""
    points = list(points)
    with writer(folder, planned or len(points) or 1, **options) as run:
        # These tests are not about durability, and syncing is most of a commit's time.
        run._database.execute("PRAGMA synchronous = OFF")
        for point in points:
            run.add_point(point)
    return open_run(folder)
