"""The table and the plot that `risloop run` leaves in its folder."""

from pathlib import Path

from controller.files.atomic import replacing
from controller.records.database import RESULTS_PLOT, RESULTS_TABLE
from controller.records.export import export_run
from controller.records.levels import Levels
from controller.records.run import open_run


def write_summary(folder: str | Path) -> list[Path]:
    """Write the CSV and the measured-against-predicted plot of the points so far; return their paths."""
    run = open_run(folder)
    table, plot = run.folder / RESULTS_TABLE, run.folder / RESULTS_PLOT
    export_run(run, table)

    from controller.records.figures.agreement import measured_against_predicted
    from controller.records.figures.style import rendered, styled

    with styled(), replacing(plot) as file:
        figure = measured_against_predicted(Levels.of(run.points(arrays=False)), run.backend)
        file.write(rendered(figure, "png"))
    return [table, plot]
