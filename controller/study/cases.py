"""What a sweep goes through: every combination of the varied keys, under each scheme."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from controller.config.assembly import board, solver_options
from controller.config.campaign import grid, grid_size
from controller.config.loading import swept
from controller.config.schema import Config
from controller.config.section import Role
from controller.design.solve import Solver
from controller.errors import InputError
from controller.files.designer_code import DesignerCode

MAX_CASES = 10_000

_AS_PRINTED = {"design.method": "paper", "design.polish": False}
SCHEMES: Mapping[str, Mapping[str, Any]] = {
    "paper": {"design.scheme": "proposed", **_AS_PRINTED},
    "polished": {"design.scheme": "proposed", "design.method": "paper", "design.polish": True},
    "joint": {"design.scheme": "proposed", "design.method": "joint"},
    "comm_only": {"design.scheme": "comm_only", **_AS_PRINTED},
    "bf_only": {"design.scheme": "bf_only", **_AS_PRINTED},
    "separate": {"design.scheme": "separate", **_AS_PRINTED},
}
_OWN = {"design.scheme": "proposed", "design.method": "own"}


@dataclass(frozen=True)
class Case:
    """One point of one curve.

    Attributes:
        values: The varied keys' values.
        states: The board's states as (real, imaginary), read once so that a worker needs no file.
        keep_history: Whether to store the rate after each iteration.
        code: The user's designer, if the case is one of theirs.
    """

    values: Mapping[str, Any]
    scheme: str
    config: Config
    states: tuple[tuple[float, float], ...] | None = None
    keep_history: bool = False
    code: DesignerCode | None = None


def sweep_cases(
    config: Config,
    varied: Mapping[str, Sequence[Any]],
    schemes: Sequence[str] = (),
    designers: Sequence[DesignerCode] = (),
) -> list[Case]:
    """Return the cases, the last key changing fastest.

    With no scheme named, the config's is used. The user's designers follow the schemes, and the scheme `own`
    alone means that only they run.
    """
    if config.channels.source == "file" or config.sim.room != "scenario":
        raise InputError(
            "A sweep draws its channels from the [scenario] table, but this config has "
            + ("a channel file." if config.channels.source == "file" else "an indoor room."),
            "Start from the paper config, or vary these keys in a [campaign] with risloop run.",
        )
    schemes = list(dict.fromkeys(scheme.strip().lower().replace("-", "_") for scheme in schemes))
    _check_own(config, varied, schemes, designers)
    schemes = [scheme for scheme in schemes if scheme != "own"] if schemes else [""]
    for scheme in filter(None, schemes):
        if scheme not in SCHEMES:
            raise InputError(f"There is no scheme {scheme!r}.", f"Choose from: {', '.join(SCHEMES)}.")
        if clash := sorted(SCHEMES[scheme].keys() & varied.keys()):
            raise InputError(
                f"The scheme {scheme} sets {clash[0]}, which is also varied.", "Drop one of them."
            )
    for key, values in varied.items():
        _check_varied(config, key, values)
    if (count := (len(schemes) + len(designers)) * grid_size(varied)) > MAX_CASES:
        raise InputError(f"The sweep has {count:,} cases; the limit is {MAX_CASES:,}.")

    config = config.model_copy(update={"campaign": {}})
    contenders: list[tuple[str, Mapping[str, Any], DesignerCode | None]] = [
        *((scheme, SCHEMES.get(scheme, {}), None) for scheme in schemes),
        *((code.label, _OWN, code) for code in designers),
    ]
    cases = []
    tables: dict[object, tuple[tuple[float, float], ...] | None] = {}
    for setting in grid(varied):
        for scheme, keys, code in contenders:
            changed = swept(config, {**setting, **keys})
            source = changed.surface.model_dump_json(), changed.radio.carrier_hz
            if source not in tables:
                states = board(changed).states
                tables[source] = None if states is None else tuple((s.real, s.imag) for s in states.tolist())
            name = scheme or Solver(solver_options(changed)).name
            cases.append(Case(setting, name, changed, tables[source], code=code))
    return cases


def _check_own(
    config: Config,
    varied: Mapping[str, Sequence[Any]],
    schemes: Sequence[str],
    designers: Sequence[DesignerCode],
) -> None:
    if config.design.file or "design.file" in varied:
        raise InputError(
            "design.file holds a design for one set of channels, and a sweep draws many.",
            "Give your algorithm with --designer FILE.py:NAME, or measure the file with risloop run.",
        )
    if "own" in varied.get("design.method", [config.design.method]):
        raise InputError(
            'A sweep takes no design.method = "own".', "--designer FILE.py:NAME adds yours to the schemes."
        )
    if "own" in schemes and not designers:
        raise InputError("The scheme own needs your function.", "Give it with --designer FILE.py:NAME.")
    if len({code.label for code in designers}) < len(designers):
        raise InputError("Two designers have the same file name and function name.", "Rename one of them.")


def _check_varied(config: Config, key: str, values: Sequence[Any]) -> None:
    if not values or any(isinstance(value, dict) for value in values):
        raise InputError(f"{key} needs a list of one or more values, such as {key}=1,2,3.")
    if len(set(map(repr, values))) < len(values):
        raise InputError(f"{key} lists a value twice.")
    swept(config, {key: values[0]})  # a mistyped key gets its suggestion first
    if not Config.has_role(key, Role.DESIGN):
        raise InputError(
            f"{key} has no effect on a design, and a sweep only designs.",
            "Vary it in a [campaign] with risloop run.",
        )
