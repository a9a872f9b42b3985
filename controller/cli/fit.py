"""`risloop fit`: a model of received power from measured patterns."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.errors import InputError

if TYPE_CHECKING:
    from controller.files.patterns import PatternTable
    from controller.shapes import RealArray
    from controller.study.power_model import Grouping, Prediction, Validation


def fit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV table of pattern_hex and power_dbm.")],
    group: Annotated[
        str, typer.Option(help="What switches as one: elements, columns, rows, or tiles such as 2x2.")
    ] = "elements",
    shape: Annotated[
        str | None, typer.Option(metavar="ROWSxCOLUMNS", help="The surface's size; square by default.")
    ] = None,
    predict: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CSV table of pattern_hex to predict.")
    ] = None,
    to: Annotated[Path | None, typer.Option(metavar="FILE", help="Where the predictions go, as CSV.")] = None,
) -> None:
    """Learn received power from measured patterns, predict other patterns, and propose the best."""
    import numpy as np
    from rich.console import Console

    from controller.files.patterns import format_pattern, read_patterns
    from controller.study.power_model import FOLDS, PowerModel, cross_validate

    if (predict is None) != (to is None):
        raise InputError("--predict and --to go together.", "Add both: --predict FILE --to FILE.")
    size = None if shape is None else _size(shape, "--shape", "ROWSxCOLUMNS, such as 16x16")
    table = read_patterns(file, None if size is None else size[0] * size[1])
    bits, power_dbm = table.bits, table.power_dbm
    assert power_dbm is not None
    grouping = _grouping(group, size, bits.shape[1])
    asked = None if predict is None else read_patterns(predict, bits.shape[1], powers=False)
    if to is not None and to.exists() and any(to.samefile(path) for path in (file, predict) if path):
        raise InputError(f"--to {to} would overwrite a table that is being read.", "Choose another name.")

    # Seeded, so that a table always gives the same figures.
    rng = np.random.default_rng(0)
    with Console(stderr=True).status("Fitting and cross-validating"):
        try:
            errors = cross_validate(bits, power_dbm, grouping, rng)
        except InputError as error:
            raise InputError(f"{file}: {error.cause}", error.remedy) from None
        model = PowerModel(bits, power_dbm, grouping, rng)
        best = model.best_pattern()
    proposal = model.predict(best[None])
    surface = grouping.surface
    print(f"{len(bits)} patterns on {surface.rows}×{surface.columns} elements in {grouping.count} groups")
    print(f"Cross-validated error ({FOLDS}-fold):     {errors.error_db:.2f} dB rms")
    print(f"  with unlike patterns held out:    {errors.unlike_error_db:.2f} dB rms")
    print(f"  of always predicting the mean:    {errors.mean_error_db:.2f} dB rms")
    print(f"Best pattern: {format_pattern(best)}")
    print(
        f"  predicted {proposal.power_dbm[0]:.2f} ± {_uncertainty_db(proposal, errors)[0]:.2f} dBm; "
        f"the highest measured is {power_dbm.max():.2f} dBm"
    )
    if proposal.extrapolates[0]:
        _warn("the best pattern extrapolates from those measured. Measure it, add it and fit again.")
    if split := int((abs(grouping.signs(bits)) < 1).any(axis=1).sum()):
        _warn(
            f"{split} measured patterns differ within a group, which the model cannot follow. Check --group."
        )
    if errors.error_db > 0.8 * errors.mean_error_db:
        _warn(
            "the model is little better than the mean. Measure more patterns "
            f"({4 * (grouping.count + 1)} random ones suit {grouping.count} groups), or use larger groups."
        )
    if asked is not None and to is not None:
        _write_predictions(to, asked, model.predict(asked.bits), errors)


def _warn(text: str) -> None:
    typer.echo(f"warning: {text}", err=True)


def _size(text: str, option: str, expected: str) -> tuple[int, int]:
    match = re.fullmatch(r"([1-9]\d{0,5})\s*[x×]\s*([1-9]\d{0,5})", text.strip().lower())
    if match is None:
        raise InputError(f"{option} {text}: expected {expected}.")
    return int(match[1]), int(match[2])


def _grouping(group: str, size: tuple[int, int] | None, elements: int) -> "Grouping":
    from controller.model.arrays import Grid
    from controller.study.power_model import Grouping

    side, name = math.isqrt(elements), group.lower().removesuffix("s")
    rows, columns = size or ((side, side) if side**2 == elements else (1, elements))
    named = {"element": (1, 1), "column": (rows, 1), "row": (1, columns)}
    tile = named.get(name) or _size(group, "--group", "elements, columns, rows, or a tile such as 2x2")
    if size is None and rows != columns and name != "element":
        raise InputError(
            f"The patterns have {elements} elements, which make no square, so --group {group} is ambiguous.",
            "Give the surface's size with --shape ROWSxCOLUMNS.",
        )
    return Grouping(Grid(rows, columns), *tile)


def _uncertainty_db(prediction: "Prediction", errors: "Validation") -> "RealArray":
    """Add the held-out error to the spread, which alone takes the model's form on trust."""
    import numpy as np

    far_db = max(errors.error_db, errors.unlike_error_db)
    return np.asarray(
        np.hypot(prediction.spread_db, np.where(prediction.extrapolates, far_db, errors.error_db))
    )


def _write_predictions(
    to: Path, asked: "PatternTable", prediction: "Prediction", errors: "Validation"
) -> None:
    from controller.files.tables import write_table

    columns = asked.texts, prediction.power_dbm, _uncertainty_db(prediction, errors), prediction.extrapolates
    rows = ((text, f"{dbm:.3f}", f"{db:.2f}", int(far)) for text, dbm, db, far in zip(*columns, strict=True))
    write_table(to, ("pattern_hex", "predicted_dbm", "uncertainty_db", "extrapolates"), rows)
    print(f"Wrote {len(asked.texts)} predictions to {to}")
    if count := int(prediction.extrapolates.sum()):
        _warn(
            f"{count} of {len(asked.texts)} predictions extrapolate: their patterns are unlike those measured. "
            "The columns extrapolates and uncertainty_db show which, and how far to trust them."
        )
