"""Reads the reference cases that may lie beside a checkout."""

import numpy as np

from controller.model.channels import Channels
from controller.model.problem import MaxCrb, MinSnr, Problem


def reference_cases(reference_data, name):
    """Return a file's problems and the reference's rate on each."""
    with np.load(reference_data / "data" / "solver_cases" / f"{name}.npz") as file:
        case = dict(file)
    bound = MaxCrb(float(case["max_crb"])) if "max_crb" in case else MinSnr(10 ** (case["min_snr_db"] / 10))
    draws = zip(*(case[key] for key in ("G", "h_d", "h_r", "h_dt", "h_rt", "theta1", "theta2")), strict=True)
    power_w = 10 ** (case["power_dbm"] / 10 - 3)
    return [Problem(Channels.from_links(*links), power_w, bound) for links in draws], case["reference_rate"]
