"""`risloop fit`: a model of received power from measured patterns."""

import math
import re
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.options import pairs
from controller.errors import InputError

if TYPE_CHECKING:
    from controller.files.patterns import PatternTable
    from controller.power.table_model import Grouping, PowerModel, PowerPrediction
    from controller.power.validation import Validation
    from controller.shapes import IntArray, RealArray

_QUIET_S = 3.0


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
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=COLUMN",
            help="Which column, by name or number, holds pattern_hex, pattern_bits, pattern_id, power_dbm or power_mw.",
        ),
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Take only the rows with this value.")
    ] = None,
    codebook: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The pattern of each number in the table.")
    ] = None,
) -> None:
    """Learn received power from measured patterns, predict other patterns, and propose the best."""
    from controller.files.patterns import read_patterns
    from controller.power.validation import FOLDS

    if (predict is None) != (to is None):
        raise InputError("--predict and --to go together.", "Add both: --predict FILE --to FILE.")
    size = None if shape is None else _size(shape, "--shape", "ROWSxCOLUMNS, such as 16x16")
    table = read_patterns(
        file,
        None if size is None else size[0] * size[1],
        columns=pairs("--column", column, "power_dbm=Level"),
        where=pairs("--where", where, "frequency_hz=5.5e9"),
        codebook=codebook,
    )
    bits, power_dbm = table.bits, table.power_dbm
    assert power_dbm is not None
    grouping = _grouping(group, size, bits.shape[1])
    asked = (
        None if predict is None else read_patterns(predict, bits.shape[1], powers=False, codebook=codebook)
    )
    if (
        to is not None
        and to.exists()
        and any(to.samefile(path) for path in (file, predict, codebook) if path)
    ):
        raise InputError(f"--to {to} would overwrite a table that is being read.", "Choose another name.")
    for note in (*table.notes, *(asked.notes if asked else ())):
        typer.echo(f"note: {note}", err=True)
    if table.pooled:
        _warn(table.pooled)

    measured = _best_measured(bits, power_dbm)
    try:
        model, errors = _fitted(bits, power_dbm, grouping)
    except InputError as error:
        print(measured[2])
        raise InputError(f"{file}: {error.cause}", error.remedy) from None
    surface = grouping.surface
    print(f"{len(bits)} patterns on {surface.rows}×{surface.columns} elements in {grouping.count} groups")
    print(f"Cross-validated error ({FOLDS}-fold):     {errors.error_db:.2f} dB rms")
    print(f"  with unlike patterns held out:    {errors.unlike_error_db:.2f} dB rms")
    print(f"  of always predicting the mean:    {errors.mean_error_db:.2f} dB rms")
    _propose(model, errors, measured, float(power_dbm.max()))
    if split := int((abs(grouping.signs(bits)) < 1).any(axis=1).sum()):
        _warn(
            f"{split} measured patterns differ within a group, which the model cannot follow. Check --group."
        )
    if errors.error_db > 0.8 * errors.mean_error_db:
        more = f"Measure more patterns ({4 * (grouping.count + 1)} random ones suit {grouping.count} groups)"
        remedy = "Select the rows of one set-up." if table.pooled else f"{more}, or use larger groups."
        _warn(f"the model is little better than the mean. {remedy}")
    if asked is not None and to is not None:
        _write_predictions(to, asked, model.predict(asked.bits), errors)


def _fitted(
    bits: "IntArray", power_dbm: "RealArray", grouping: "Grouping"
) -> "tuple[PowerModel, Validation]":
    """Fit the table and its folds. A terminal shows a bar; a log gets lines if the table is large or slow."""
    import numpy as np
    from rich.console import Console
    from rich.progress import Progress

    from controller.power.table_model import PowerModel
    from controller.power.validation import FOLDS, MIN_PATTERNS, cross_validate

    grouping.checked_signs(bits, MIN_PATTERNS)
    console, total = Console(stderr=True), 2 * FOLDS + 1
    title = f"Fitting and cross-validating {len(bits):,} patterns"
    logged = len(bits) > 1000 and not console.is_terminal
    if logged:
        typer.echo(f"{title}: 0 of {total} fits done", err=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task, began = progress.add_task(title, total=total), time.monotonic()

        def fitted() -> None:
            progress.advance(task)
            if logged or (time.monotonic() - began > _QUIET_S and not console.is_terminal):
                typer.echo(f"{title}: {progress.tasks[0].completed:.0f} of {total} fits done", err=True)

        # Seeded, so that a table always gives the same figures.
        model = PowerModel(bits, power_dbm, grouping, np.random.default_rng(0))
        fitted()
        return model, cross_validate(bits, power_dbm, grouping, np.random.default_rng(0), model, fitted)


def _best_measured(bits: "IntArray", power_dbm: "RealArray") -> "tuple[IntArray, float, str]":
    """Return the pattern whose readings have the highest mean, that mean, and a line that says so."""
    import numpy as np

    from controller.files.patterns import format_pattern
    from controller.power.table_model import kinds_of

    first, kinds = kinds_of(bits)
    counts = np.bincount(kinds)
    means = np.bincount(kinds, power_dbm) / counts
    best = int(means.argmax())
    repeats = f", the mean of {counts[best]} readings" * bool(counts[best] > 1)
    line = f"Best measured pattern: {format_pattern(bits[first[best]])} at {means[best]:.2f} dBm{repeats}"
    return bits[first[best]], float(means[best]), line


def _propose(
    model: "PowerModel", errors: "Validation", measured: "tuple[IntArray, float, str]", highest_dbm: float
) -> None:
    """Print the model's best pattern only if it is predicted to beat the best that was measured."""
    from controller.files.patterns import format_pattern

    known, known_dbm, line = measured
    best = model.best_pattern()
    proposal = model.predict(best[None])
    print(line)
    if proposal.power_dbm[0] <= known_dbm or (best == known).all():
        print(f"Best pattern: {format_pattern(known)}")
        print(f"  the best known, as measured at {known_dbm:.2f} dBm; the model is sure of none better")
        return
    print(f"Best pattern: {format_pattern(best)}")
    print(
        f"  predicted {proposal.power_dbm[0]:.2f} ± {_uncertainty_db(proposal, errors)[0]:.2f} dBm; "
        f"the highest measured is {highest_dbm:.2f} dBm"
    )
    if proposal.extrapolates[0]:
        _warn("the best pattern extrapolates from those measured. Measure it, add it and fit again.")


def _warn(text: str) -> None:
    typer.echo(f"warning: {text}", err=True)


def _size(text: str, option: str, expected: str) -> tuple[int, int]:
    match = re.fullmatch(r"([1-9]\d{0,5})\s*[x×]\s*([1-9]\d{0,5})", text.strip().lower())
    if match is None:
        raise InputError(f"{option} {text}: expected {expected}.")
    return int(match[1]), int(match[2])


def _grouping(group: str, size: tuple[int, int] | None, elements: int) -> "Grouping":
    from controller.model.arrays import Grid
    from controller.power.table_model import Grouping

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


def _uncertainty_db(prediction: "PowerPrediction", errors: "Validation") -> "RealArray":
    """Add the held-out error to the spread, which alone takes the model's form on trust."""
    import numpy as np

    far_db = max(errors.error_db, errors.unlike_error_db)
    return np.asarray(
        np.hypot(prediction.spread_db, np.where(prediction.extrapolates, far_db, errors.error_db))
    )


def _write_predictions(
    to: Path, asked: "PatternTable", prediction: "PowerPrediction", errors: "Validation"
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
