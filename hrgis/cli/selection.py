"""``hrgis selection``: the weights of Eq. 1, 4 and 5 side by side."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hrgis._errors import InputError
from hrgis.cli import fitting, layers, options
from hrgis.cli.job import start
from hrgis.cli.relocations import RelocationsFile, read, with_relocation_options

if TYPE_CHECKING:
    import pandas as pd


@with_relocation_options
def command(
    context: typer.Context,
    relocations: RelocationsFile,
    out: options.Out,
    categorical: layers.Categorical = None,
    radius: Annotated[
        float | None,
        typer.Option(metavar="R", help="Of Eq. 4, in metres.  [default: holds 99% of steps]"),
    ] = None,
    home: Annotated[
        str, typer.Option(metavar="centre|none", help="Whether Eq. 5 has its home centre.")
    ] = "centre",
    cell: layers.Cell = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Habitat weights three ways, with the use that each predicts."""
    with start(context) as job:
        import pandas as pd

        from hrgis.analysis.selection import select_track, selection_plan
        from hrgis.export.charts import selection_chart
        from hrgis.export.digests import selection_tables
        from hrgis.export.maps import save
        from hrgis.fitting.population import each_animal

        if len(categorical or ()) != 1:
            raise InputError("selection takes one layer of classes: --categorical NAME=PATH.")
        named = layers.read_layers(categorical=categorical)
        plan = selection_plan(named, radius, home, layers.grid_of(cell))
        tracks = read(context, job, relocations, plan.landscape.grid)
        tables, skipped = each_animal(partial(select_track, plan), tracks, "Selection", scheduler)
        fitting.write_tables(tables, job.stage / "selection.csv")
        parts = {name: _summary(table) for name, table in tables.items()}
        fitting.record(job, tracks, parts, skipped)
        if len(tracks.animals) > 1:
            weights = pd.concat(table["weight"] for table in tables.values())
            job.summary.update(_weights(weights.groupby(level=[0, 1], sort=False).mean()))
        places = fitting.folders(tracks)
        for name, table in tables.items():
            (job.stage / places[name]).mkdir(exist_ok=True)
            save(selection_chart(table), job.stage / places[name] / "selection.png")
            for title, digest in selection_tables(table).items():
                job.say(f"{name}: {title}")
                fitting.say_table(job, digest)


def _weights(weights: pd.Series) -> dict[str, dict[str, float]]:
    """By method, the classes that have a weight, scaled to sum to 1."""
    known = {method: weights.loc[method].dropna() for method in weights.index.unique("method")}
    return {method: (own / own.sum()).to_dict() for method, own in known.items()}


def _summary(table: pd.DataFrame) -> dict[str, Any]:
    methods = {method: table.loc[method] for method in table.index.unique("method")}
    return {
        **_weights(table["weight"]),
        **{key: methods["global"][key].to_dict() for key in ("available", "observed")},
        **table.attrs,
        "intervals": {m: rows[["low", "high"]].T.to_dict("list") for m, rows in methods.items()},
        "predicted": {m: rows["predicted"].to_dict() for m, rows in methods.items()},
    }
