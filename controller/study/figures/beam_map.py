"""Fig. 2: the power that a design puts at each place around the BS and the surface."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from controller.design.result import Design, SolverOptions
from controller.design.solve import solve
from controller.model.arrays import Grid
from controller.model.channels import Channels
from controller.model.problem import MinSnr, Problem
from controller.model.scenario import Scenario
from controller.shapes import ComplexArray, RealArray
from controller.study.drawing import MODEL_NOTE, save

# This figure has a scene of its own, with lines of sight alone.
_SCENE = Scenario(bs_distance_m=30.0, bs_target_exponent=3.5, ris_target_exponent=2.3)
_ANTENNAS, _SURFACE = Grid(1, 16), Grid(1, 100)
_BS = (-_SCENE.bs_distance_m / math.sqrt(2),) * 2
_TARGET = (_SCENE.target_distance_m / math.sqrt(2), -_SCENE.target_distance_m / math.sqrt(2))
USERS = ((-6.0, -2.0), (6.0, -2.0))
_EXTENT_M = (-24.0, 10.0, -24.0, 2.0)
_STEP_M = 0.125
_RANGE_DB = 50.0


def _links(x: float, y: float) -> tuple[ComplexArray, ComplexArray]:
    return _SCENE.links_to(math.hypot(x, y), math.atan2(x, -y), _ANTENNAS, _SURFACE, target=True)


def _bs_to_surface() -> ComplexArray:
    """Return G with the text's signs. Those behind the curves would put the surface's beam at −45° on a map."""
    return _SCENE.bs_to_surface(_ANTENNAS, _SURFACE).conj()


def beam_problem() -> Problem:
    """Return the figure's problem: 1 W, and a radar SNR of at least 1."""
    h_d, h_r = map(np.array, zip(*(_links(*user) for user in USERS), strict=True))
    return Problem(Channels.from_links(_bs_to_surface(), h_d, h_r, *_links(*_TARGET)), 1.0, MinSnr(1.0))


def received_dbm(designs: list[Design], xs: RealArray, ys: RealArray) -> RealArray:
    """Return ‖h(φ)ᵀW‖² at each place, shape (designs, len(ys), len(xs))."""
    by_surface = [design.phases[:, None] * _bs_to_surface() @ design.precoder for design in designs]
    power_w = np.empty((len(designs), len(ys), len(xs)))
    for row, y in enumerate(ys):
        direct, reflected = map(np.array, zip(*(_links(x, y) for x in xs), strict=True))
        for number, design in enumerate(designs):
            power_w[number, row] = (abs(direct @ design.precoder + reflected @ by_surface[number]) ** 2).sum(
                1
            )
    return np.asarray(10 * np.log10(power_w) + 30)


def draw_beam_map(folder: Path) -> Path:
    problem = beam_problem()
    designs = {
        "Algorithm 1": solve(problem, SolverOptions(polish=False)),
        "Joint solver": solve(problem, SolverOptions(method="joint")),
    }
    left, right, bottom, top = _EXTENT_M
    # Cell centres, which miss the surface itself, where the path loss has a pole.
    xs, ys = (np.arange(low + _STEP_M / 2, high, _STEP_M) for low, high in ((left, right), (bottom, top)))
    levels = received_dbm(list(designs.values()), xs, ys)
    highest = float(np.percentile(levels, 99.5))

    figure = Figure(figsize=(9.5, 4.1), layout="constrained")
    row = figure.subplots(1, 2, sharey=True)
    places = {
        "BS": ("D", [_BS]),
        "RIS": ("s", [(0.0, 0.0)]),
        "Target": ("*", [_TARGET]),
        "Users": ("o", USERS),
    }
    for axes, (title, design), level in zip(row, designs.items(), levels, strict=True):
        image = axes.imshow(level, origin="lower", extent=_EXTENT_M, vmin=highest - _RANGE_DB, vmax=highest)
        for label, (marker, points) in places.items():
            size = 11 if marker == "*" else 6
            axes.plot(*zip(*points, strict=True), marker, color="w", mec="k", markersize=size, label=label)
        axes.set_title(f"{title}: {design.sum_rate:.1f} bit/s/Hz", size=10)
        axes.set_xlabel("x (m)")
    row[0].set_ylabel("y (m)")
    row[1].legend(loc="lower right", fontsize=8)
    figure.colorbar(image, ax=row, label="Received power (dBm)", shrink=0.85, extend="both")
    return save(
        figure, folder / "fig2", f"{MODEL_NOTE} M = 16, N = 100, lines of sight, 1 W, radar SNR ≥ 0 dB."
    )
