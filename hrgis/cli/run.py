"""``hrgis run``: from a collar file to a validated home range, with a report."""

from typing import Annotated

import typer

from hrgis.cli import fitting, options
from hrgis.cli.job import start
from hrgis.cli.relocations import RelocationsFile, with_relocation_options


@with_relocation_options
@fitting.with_model_options
def command(
    context: typer.Context,
    relocations: RelocationsFile,
    out: options.Out,
    home: Annotated[
        str,
        typer.Option(
            metavar="auto|none|centre|familiar", help="auto takes the best by cross-validation."
        ),
    ] = "auto",
    folds: fitting.Folds = 5,
    agents: Annotated[int, typer.Option(metavar="N", help="Animals to simulate.")] = 5000,
    steps: Annotated[
        int | None,
        typer.Option(metavar="T", help="Steps for each.  [default: enough for a smooth map]"),
    ] = None,
    draws: options.Draws = 0,
    seed: options.Seed = None,
    levels: options.Levels = options.LEVELS,
    vector_format: options.VectorFormat = "gpkg",
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Fit, validate, solve, simulate and compare, with a report and a QGIS project."""
    with start(context) as job:
        from hrgis.analysis.chain import Settings, first_home
        from hrgis.cli.runs import write_runs

        first, choose = first_home(home, context.params)
        settings = Settings(choose, folds, job.levels, agents, steps, job.seed(), scheduler)
        plan, tracks = fitting.prepare(context, job, first)
        write_runs(job, plan, settings, tracks, draws=draws)
