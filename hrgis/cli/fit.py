"""``hrgis fit``: a movement model for each animal."""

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
    home: fitting.Home = "centre",
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Fit a movement model to each animal's steps."""
    with start(context) as job:
        from hrgis.fitting.population import fit_each

        plan, tracks = fitting.prepare(context, job, home)
        fits, skipped = fit_each(tracks, plan, scheduler)
        fitting.record(job, tracks, fitting.write_fits(job, fits, fitting.folders(tracks)), skipped)
        for name, fit in fits.items():
            fitting.say_fit(job, name, fit)
