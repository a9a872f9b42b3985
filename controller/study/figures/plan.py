"""The designs behind Figs. 3 to 6 of Liu et al. (Sec. VII). A design that several panels show is made once."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from controller.config.loading import bundled_folder, load_config, with_values
from controller.model.units import to_db
from controller.study.cases import SCHEMES, Case

SCHEME_TITLES = {
    "joint": "Joint solver",
    "paper": "Proposed",
    "bf_only": "BF only",
    "separate": "Separate",
    "comm_only": "Comm only",
}
CONVERGENCE_ELEMENTS = (24, 48, 64)

_SELF_INTERFERENCE = {"scenario.self_interference_db": -110.0, "design.si_formula": "printed"}


class CurvePoint(NamedTuple):
    """One point of one curve. `si` is whether there is self-interference."""

    panel: str
    scheme: str
    si: bool
    x: float


@dataclass(frozen=True)
class FigurePanel:
    """One of the paper's plots of sum-rate.

    Attributes:
        axis: Which of `power_dbm`, `elements` and `bound` takes the values `xs`.
        bound: A linear SNR, of which 0 is no constraint; or a CRB in rad².
    """

    title: str
    x_label: str
    axis: str
    xs: tuple[float, ...]
    sensing: str
    bound: float
    power_dbm: float = 32.0
    elements: int = 49

    def values(self, x: float, constrained: bool) -> dict[str, Any]:
        at = {"power_dbm": self.power_dbm, "elements": self.elements, "bound": self.bound, self.axis: x}
        values: dict[str, Any] = {
            "design.power_dbm": float(at["power_dbm"]),
            "surface.columns": int(at["elements"]),
            "design.sensing": self.sensing if constrained and at["bound"] else "none",
        }
        if values["design.sensing"] == "snr":
            values["design.min_snr_db"] = round(to_db(at["bound"]), 9)
        elif values["design.sensing"] == "crb":
            values["design.max_crb_rad2"] = at["bound"]
        return values


_POWER = "Transmit power (dBm)", "power_dbm", (27, 28, 29, 30, 31, 32)
_ELEMENTS = "Elements N", "elements", (24, 32, 40, 48, 56, 64)
# The paper's axis says dB, but only linear thresholds give its curves.
_SNRS = "Least radar SNR Γ (linear; 0 is none)", "bound", (0, 2, 4, 6, 8, 10)
_CRBS = "Greatest CRB ε (rad²)", "bound", (0.005, 0.01, 0.015, 0.02, 0.025, 0.03)
PANELS = {
    "4a": FigurePanel("SNR ≥ 7 dB, N = 49", *_POWER, "snr", 10**0.7),
    "4b": FigurePanel("CRB ≤ 0.02 rad², N = 49", *_POWER, "crb", 0.02),
    "5a": FigurePanel("SNR ≥ 7 dB, 32 dBm", *_ELEMENTS, "snr", 10**0.7),
    "5b": FigurePanel("CRB ≤ 0.02 rad², 32 dBm", *_ELEMENTS, "crb", 0.02),
    "6a": FigurePanel("N = 49, 30 dBm", *_SNRS, "snr", 0, power_dbm=30),
    "6b": FigurePanel("N = 49, 30 dBm", *_CRBS, "crb", 0, power_dbm=30),
}

# The gain from a larger surface is taken between the ends of Fig. 5, here for several bounds of each kind.
GAIN_SIZES = (24, 64)
GAIN_SCHEMES = ("joint", "paper")
GAIN_BOUNDS = {
    "snr": (0, *(10 ** (level_db / 10) for level_db in (1, 4, 7, 9))),
    "crb": (0, 0.02, 0.01, 0.007, 0.005),
}


def gain_panel(sensing: str, elements: int) -> str:
    return f"{sensing}, N = {elements}"


@dataclass(frozen=True)
class FigurePlan:
    """Every case, and the number of the case behind each point."""

    cases: list[Case]
    case_of: Mapping[CurvePoint, int]

    def needed_for(self, figures: Collection[int]) -> set[int]:
        """Return the numbers of the cases that these figures show."""
        return {
            number
            for point, number in self.case_of.items()
            if int(point.panel[0]) in figures or (3 in figures and _shows_convergence(point))
        }


def _shows_convergence(point: CurvePoint) -> bool:
    return point.panel[0] == "5" and point.scheme == "paper" and point.x in CONVERGENCE_ELEMENTS


def figure_plan() -> FigurePlan:
    return _plan(PANELS, SCHEME_TITLES, (False, True))


def gain_plan() -> FigurePlan:
    """Return the designs that show what a larger surface gains under each bound."""
    panels = {
        gain_panel(sensing, elements): FigurePanel("", "", "bound", bounds, sensing, 0, elements=elements)
        for sensing, bounds in GAIN_BOUNDS.items()
        for elements in GAIN_SIZES
    }
    return _plan(panels, GAIN_SCHEMES, (False,))


def _plan(panels: Mapping[str, FigurePanel], schemes: Collection[str], leaks: Collection[bool]) -> FigurePlan:
    paper = load_config(bundled_folder() / "paper.toml")
    cases: list[Case] = []
    case_of: dict[CurvePoint, int] = {}
    numbers: dict[str, int] = {}
    for name, panel in panels.items():
        for point in (CurvePoint(name, s, si, x) for s in schemes for si in leaks for x in panel.xs):
            values = panel.values(point.x, constrained=point.scheme != "comm_only")
            # Self-interference touches only the radar, so an unconstrained design is the same without it.
            if point.si and values["design.sensing"] != "none":
                values |= _SELF_INTERFERENCE
            case_of[point] = numbers.setdefault(f"{point.scheme} {values}", len(cases))
            if case_of[point] == len(cases):
                config = with_values(paper, {**values, **SCHEMES[point.scheme]})
                cases.append(Case(values, point.scheme, config, keep_history=_shows_convergence(point)))
    return FigurePlan(cases, case_of)
