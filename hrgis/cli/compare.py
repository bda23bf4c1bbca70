"""``hrgis compare``: distributions against relocations and against each other."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hrgis._errors import InputError
from hrgis._text import file_names
from hrgis.cli import options, relocations
from hrgis.cli.job import start
from hrgis.cli.layers import Categorical, read_layers

if TYPE_CHECKING:
    from hrgis.analysis.comparison import Comparison


@relocations.with_relocation_options
def command(
    context: typer.Context,
    uds: Annotated[
        list[str], typer.Argument(metavar="UD...", help="Rasters of use, as PATH or NAME=PATH.")
    ],
    out: options.Out,
    fixes: Annotated[
        Path | None, typer.Option("--relocations", metavar="FILE", help="Fixes to score against.")
    ] = None,
    categorical: Categorical = None,
    levels: options.Levels = options.LEVELS,
    vector_format: options.VectorFormat = "gpkg",
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Score distributions against relocations, and measure their areas and overlaps."""
    with start(context) as job:
        import hrgis
        from hrgis.export import maps
        from hrgis.export.bundle import Bundle

        read = hrgis.UtilizationDistribution.from_geotiff
        named = {name: read(path) for name, path in _named(uds).items()}
        grid = next(iter(named.values())).grid
        found = None if fixes is None else relocations.read(context, job, fixes, grid)
        habitat = read_layers(categorical=categorical)
        comparison = hrgis.compare(named, found, levels=job.levels, habitat=habitat)
        job.summary |= write_comparison(job.stage, comparison)
        for line in comparison_lines(comparison):
            job.say(line)
        points = None if found is None else found.fixes
        bundle = Bundle(job.stage, job.levels, job.vector_format)
        for index, (name, stem) in enumerate(file_names(named).items()):
            bundle.distribution(stem, named[name], name, visible=index == 0)
        if points is not None:
            bundle.relocations(points)
        bundle.finish()
        maps.save(maps.distribution_maps(named, points, job.levels), job.stage / "map.png")


def _named(texts: list[str]) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for text in texts:
        name, mark, path = text.partition("=")
        if not mark or Path(text).exists():
            name, path = Path(text).stem, text
        if name in found:
            raise InputError(
                f"Two rasters are called {name!r}. Name them, as in "
                f"first={found[name]} second={path}."
            )
        found[name] = Path(path)
    return found


def write_comparison(folder: Path, comparison: Comparison) -> dict[str, Any]:
    """Write the tables that have rows. Returns the summary's ``uds``, ``overlap``, ``habitat``."""
    from hrgis.export.tables import write_csv
    from hrgis.utilization.isopleths import level_key

    tables = {
        "scores": comparison.scores if comparison.scores.empty else comparison.scores.reset_index(),
        "areas": comparison.isopleths.reset_index(),
        "overlap": comparison.overlap,
        "habitat": comparison.habitat,
    }
    for stem, table in tables.items():
        if not table.empty:
            write_csv(table, folder / f"{stem}.csv")
    uds = comparison.scores.to_dict("index")
    for name in comparison.scores.index:
        uds.setdefault(name, {}).update(comparison.isopleths.loc[name].rename(level_key).to_dict())
    return {"uds": uds} | {key: tables[key].to_dict("records") for key in ("overlap", "habitat")}


def comparison_lines(comparison: Comparison) -> list[str]:
    """The short readable result."""
    table = comparison.scores.filter(["log_score", "boyce"])
    for level, rows in comparison.isopleths.groupby("level"):
        for column, label in (("area_km2", "km²"), ("coverage", "coverage")):
            if column in rows:
                table[f"{100 * level:g}% {label}"] = rows[column].droplevel("level")
    lines: list[str] = table.rename_axis(None).to_string(float_format="{:.3f}".format).split("\n")
    return lines + [
        f"{pair.a} and {pair.b} overlap by BA {pair.ba:.3f}, VI {pair.vi:.3f}, UDOI {pair.udoi:.3f}"
        for pair in comparison.overlap.itertuples()
    ]
