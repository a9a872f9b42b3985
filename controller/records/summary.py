"""The table and the plot that a job leaves in its folder."""

from pathlib import Path

from controller.files.atomic import replacing
from controller.records.database import RESULTS_TABLE
from controller.records.export import export_run
from controller.records.run import open_run
from controller.records.view import view_of


def write_summary(folder: str | Path) -> list[Path]:
    """Write the CSV and the plot of the points so far; return their paths."""
    run = open_run(folder)
    view = view_of(run)
    table, plot = run.folder / RESULTS_TABLE, run.folder / view.plot_name
    export_run(run, table)

    from controller.records.figures.style import rendered, styled

    with styled(), replacing(plot) as file:
        file.write(rendered(view.plot(), "png"))
    return [table, plot]
