"""``hrgis validate``: held-out scores of a fitted model and of the baselines."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import typer

from hrgis.cli import fitting, options
from hrgis.cli.job import Job, start
from hrgis.cli.relocations import RelocationsFile, with_relocation_options

if TYPE_CHECKING:
    from hrgis.analysis.validation import Validation


@with_relocation_options
@fitting.with_model_options
def command(
    context: typer.Context,
    relocations: RelocationsFile,
    out: options.Out,
    home: fitting.Home = "centre",
    folds: fitting.Folds = 5,
    levels: options.Levels = options.LEVELS,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Score a model and KDE on blocks of time that neither has seen."""
    with start(context) as job:
        from hrgis.analysis.folds import Folds, check_folds
        from hrgis.analysis.validation import validate_folds
        from hrgis.fitting.population import each_animal

        check_folds(folds)
        plan, tracks = fitting.prepare(context, job, home)
        found, skipped = each_animal(
            lambda one: validate_folds(Folds(one, folds, scheduler), plan, job.levels),
            tracks,
            "Animals",
        )
        write_validations(job, found)
        fitting.record(job, tracks, {name: it._summary() for name, it in found.items()}, skipped)
        for name, validation in found.items():
            job.say(
                f"{name}: {validation.folds['fixes'].sum():,} fixes, held out in {folds} blocks"
            )
            say_validation(job, validation)


def write_validations(job: Job, found: Mapping[str, Validation]) -> None:
    """Write the tables of scores."""
    fitting.write_tables({n: it.scores for n, it in found.items()}, job.stage / "validation.csv")
    fitting.write_tables({n: it.folds for n, it in found.items()}, job.stage / "folds.csv")


def say_validation(job: Job, validation: Validation) -> None:
    """Print the scores and the verdict."""
    from hrgis.export.digests import scores_table

    fitting.say_table(job, scores_table(validation, brief=True))
    job.say(f"  {validation.verdict}")
