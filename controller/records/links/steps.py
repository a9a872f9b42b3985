"""The steps from theory to measurement, averaged over a run."""

import numpy as np

from controller.config.parts import RADAR
from controller.records.levels import Levels, finite_mean
from controller.records.point import SERVED_FROM_DB

STEPS = {
    "continuous_db": "continuous",
    "quantized_db": "quantized",
    "refitted_db": "refitted",
    "predicted_db": "predicted",
    "measured_db": "measured",
}
BASELINES = {"uniform_db": "uniform", "random_db": "random"}
RATES = {f"{name}_rate": name for name in ("paper", *STEPS.values(), *BASELINES.values())}


def step_means(link: Levels) -> dict[str, float]:
    """Return one link's mean at each step that it has, and under each baseline.

    Every step is averaged over the same good points, those that have all the steps: otherwise a difference
    between two steps could be only a difference between their points.
    """
    link = link.good().compared()
    # A user whom the continuous design leaves out is hundreds of dB down there, and would swamp the mean.
    left_out = link["continuous_db"] < SERVED_FROM_DB
    if not left_out.all() and link.names[int(link["link"][0])] != RADAR:
        link = link.where(~left_out)
    steps = [step for step in STEPS if np.isfinite(link[step]).any()]
    if not steps:
        return {}
    link = link.where(np.all([np.isfinite(link[step]) for step in steps], axis=0))
    means = {name: finite_mean(link[name]) for name in (*steps, *BASELINES)}
    return {name: mean for name, mean in means.items() if np.isfinite(mean)}
