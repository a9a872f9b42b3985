"""`risloop design`: W, u and φ for channel files."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.options import SetOption, pairs
from controller.cli.phrases import requirement_text
from controller.cli.plain_table import print_table
from controller.errors import InfeasibleError, InputError, RisloopError

if TYPE_CHECKING:
    from controller.config.schema import Config
    from controller.design.result import Design
    from controller.files.channels import ChannelDraws


class MethodName(StrEnum):
    paper = "paper"
    joint = "joint"


class ConventionName(StrEnum):
    transpose = "transpose"
    hermitian = "hermitian"


@dataclass(frozen=True)
class _Case:
    """One design to make: a file, and which of its draws if it holds several."""

    file: Path
    draw: int | None = None

    @property
    def stem(self) -> str:
        return self.file.stem if self.draw is None else f"{self.file.stem}-{self.draw}"

    def label(self, file: object) -> str:
        return str(file) if self.draw is None else f"{file}, draw {self.draw}"

    def __str__(self) -> str:
        return self.label(self.file)


def design(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Channel files, .npz or .mat.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the designs, one .npz each.")],
    power_dbm: Annotated[float | None, typer.Option(help="The power budget.")] = None,
    min_snr_db: Annotated[float | None, typer.Option(help="The lowest radar SNR allowed.")] = None,
    max_crb: Annotated[
        float | None, typer.Option(help="Instead, the highest Cramér-Rao bound allowed, in rad².")
    ] = None,
    method: Annotated[
        MethodName | None, typer.Option(help="The paper's algorithms (the default), or the joint solver.")
    ] = None,
    no_polish: Annotated[
        bool, typer.Option("--no-polish", help="Keep the paper's result; do not call the joint solver.")
    ] = False,
    bits: Annotated[
        int | None, typer.Option(help="Use the states exp(j2πi/2^bits); 0 is continuous.")
    ] = None,
    name: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VARIABLE", help="The variable that holds a key, as in G=H1. Repeatable."),
    ] = None,
    convention: Annotated[
        ConventionName | None,
        typer.Option(help="hermitian if the files hold the vectors h of y = hᴴx; by default y = hᵀx."),
    ] = None,
    config: Annotated[
        str, typer.Option("--config", metavar="CONFIG", help="Where the other settings come from.")
    ] = "paper",
    overrides: SetOption = None,
) -> None:
    """Design the precoder W, radar filter u and pattern φ for channels in files, with no bench."""
    from rich.console import Console

    from controller.config.assembly import board, channel_draws
    from controller.config.flags import design_config
    from controller.files.atomic import make_folder

    reading = {f"channels.names.{key}": variable for key, variable in pairs("--name", name, "G=H1").items()}
    settings = design_config(
        config,
        overrides or (),
        reading if convention is None else reading | {"channels.convention": convention.value},
        power_dbm=power_dbm,
        min_snr_db=min_snr_db,
        max_crb=max_crb,
        method=None if method is None else method.value,
        polish=False if no_polish else None,
        bits=bits,
    )
    board(settings)  # a wrong state table is one error, not one a file
    cases = {file: _cases(file, settings) for file in {file.resolve(): file for file in files}.values()}
    targets = _targets([case for drawn in cases.values() for case in drawn], out)
    make_folder(out)

    results: dict[_Case, Design | RisloopError] = {}
    for file, drawn in cases.items():
        try:
            draws = channel_draws(settings, file)
        except InputError as error:
            results[drawn[0]] = error
            continue
        for note in draws.notes:
            typer.echo(f"note: {note}", err=True)
        for case in drawn:
            try:
                with Console(stderr=True).status(f"Designing {len(results) + 1} of {len(targets)}"):
                    results[case] = _design_case(case, draws, targets[case], settings)
            except (InputError, InfeasibleError) as error:
                results[case] = error
    _show(results, settings, out)

    failures = [result for result in results.values() if isinstance(result, RisloopError)]
    if failures:
        kind = InputError if any(isinstance(error, InputError) for error in failures) else InfeasibleError
        raise kind("\n".join(f"{error.cause} {error.remedy}".strip() for error in failures))


def _cases(file: Path, settings: "Config") -> list[_Case]:
    """Return a file's cases. A bad file counts as one, and is reported in its turn."""
    from controller.config.assembly import channel_draws

    if settings.channels.draw is not None:
        return [_Case(file, settings.channels.draw)]
    try:
        count = len(channel_draws(settings, file))
    except InputError:
        count = 1
    return [_Case(file)] if count == 1 else [_Case(file, draw) for draw in range(count)]


def _targets(cases: list[_Case], out: Path) -> dict[_Case, Path]:
    """Return where each design goes, having made sure that none would destroy anything but an older design."""
    from controller.files.designs import is_design_file

    by_stem: dict[str, _Case] = {}
    for case in cases:
        # Folded, because Windows and macOS take A.npz and a.npz for one file.
        if (other := by_stem.setdefault(case.stem.casefold(), case)) != case:
            raise InputError(
                f"{other} and {case} would both be designed to {out / case.stem}.npz.",
                "Rename one, or design them into different folders.",
            )
    targets = {case: out / f"{case.stem}.npz" for case in cases}
    for case, target in targets.items():
        if target.exists() and not is_design_file(target):
            raise InputError(
                f"The design for {case} would overwrite {target}, which is not a design file.",
                "Give another folder with --out.",
            )
    return targets


def _design_case(case: _Case, draws: "ChannelDraws", target: Path, settings: "Config") -> "Design":
    from controller.config import assembly
    from controller.config.memory import check_design_memory
    from controller.design.solve import solve
    from controller.files.atomic import write_error
    from controller.files.designs import write_design

    contents = draws.draw(case.draw)
    settings = assembly.fitted_to(settings, contents.channels, str(case), contents.surface)
    try:
        check_design_memory(settings, channels_loaded=True)
        problem = assembly.problem(settings, contents.channels)
        result = solve(problem, assembly.solver_options(settings), assembly.board(settings))
    except InputError as error:
        remedy = error.remedy
        if contents.channels.target is None and settings.design.sensing != "none":
            remedy += (
                " If the file has a target under other names, give them with --name h_dt=… --name h_rt=…"
            )
        raise InputError(f"{case}: {error.cause}", remedy) from None
    except InfeasibleError as error:
        cause = f"{case}: {error.cause}"
        if target.exists():
            # Left in place, the design of an earlier call would pass for a solution of this one.
            try:
                cause += f" Its earlier design is now {target.replace(f'{target}.previous')}."
            except OSError as failure:
                raise write_error(target, failure) from None
        raise InfeasibleError(cause, error.remedy, error.best) from None
    write_design(target, result, settings.model_dump_json())
    return result


def _rates(result: "Design", settings: "Config") -> dict[str, str]:
    """Return the sum-rate after each stage that ran, by its column's title."""
    chosen = settings.design
    stages = {"paper": "paper", "polished": "continuous"} if chosen.polish else {"paper": "paper"}
    if chosen.method == "joint":
        stages = {"joint": "continuous"}
    # The paper's algorithm can miss a requirement that the joint solver then meets.
    rates = {
        title: f"{result.stages[stage].sum_rate:.2f}" if stage in result.stages else "infeasible"
        for title, stage in stages.items()
    }
    return rates if result.states is None else rates | {"refitted": f"{result.sum_rate:.2f}"}


def _show(results: "dict[_Case, Design | RisloopError]", settings: "Config", out: Path) -> None:
    from controller.config.boards import states_text
    from controller.model.units import to_db

    designs = [result for result in results.values() if not isinstance(result, RisloopError)]
    if not designs:
        return
    rows = []
    for case, result in results.items():
        label = case.label(case.file.name)
        if isinstance(result, RisloopError):
            rows.append([label, "infeasible" if isinstance(result, InfeasibleError) else "bad input"])
            continue
        reached = result.performance
        size = f"{len(result.precoder)}×{result.phases.size}×{reached.sinr.size}"
        snr = "" if reached.radar_snr is None else f"{to_db(reached.radar_snr):.2f}"
        radar = snr, "" if reached.crb is None else f"{reached.crb:.3g}"
        rows.append([label, size, *_rates(result, settings).values(), *radar])
    stages = (f"{stage}\nbit/s/Hz" for stage in _rates(designs[0], settings))
    surface = settings.surface
    states = f"{surface.bits}-bit states" if surface.bits else "a continuous φ"
    states = states if surface.states == "ideal" else f"the states of {states_text(surface)}"
    asked = f"{settings.design.power_dbm:g} dBm, {requirement_text(settings)}, {states}"
    print(f"Predicted by the model (no backend) at {asked}:")
    print_table(["file"], ["M×N×K", *stages, "radar SNR\ndB", "CRB\nrad²"], rows)
    print(f"Wrote {len(designs)} design{'s' * (len(designs) != 1)} to {out}")
