"""``hrgis demo``: `run` on the simulated sample, beside the values that made it."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hrgis._errors import InputError
from hrgis.cli import options
from hrgis.cli.job import start

if TYPE_CHECKING:
    from hrgis.movement.model import MovementModel

FOLDER = "hrgis_demo"


def sample_folder() -> Path:
    """The sample: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    for folder in (package / "sample_data", package.parent / "sample_data"):
        if (folder / "model.toml").is_file():
            return folder
    raise InputError(f"The sample data is missing from {package}. Install hrgis again.")


def command(
    context: typer.Context,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help=f"Folder for the results.  [default: {FOLDER}, replaced]"),
    ] = None,
    seed: options.Seed = None,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """The whole job on a simulated animal whose true model is known."""
    if out is None:
        context.params.update(out=Path(FOLDER), overwrite=True)
    with start(context) as job:
        import hrgis
        from hrgis.analysis.chain import AGENTS, Settings
        from hrgis.cli.runs import write_runs
        from hrgis.fitting.plan import make_plan

        sample = sample_folder()
        truth = hrgis.MovementModel.load(sample / "model.toml")
        tracks = hrgis.read_relocations(sample / "relocations.shp")
        job.summary.update(fixes=len(tracks), dropped=tracks.dropped)
        job.summary.update(simulated=True, true_values=_terms(truth))
        settings = Settings(True, 5, job.levels, AGENTS, None, job.seed(), None)
        write_runs(job, make_plan(truth.layers), settings, tracks, truth=_terms(truth))


def _terms(model: MovementModel) -> dict[str, float]:
    """A model's values, named as a fit would name its terms."""
    terms = {"kappa": model.steps.kappa, **model.steps.parameters}
    for name, layer in model.layers.items():
        if layer.weights is not None:
            lowest = next(iter(layer.weights.values()))
            terms |= {f"{name}={c}": math.log(w / lowest) for c, w in layer.weights.items()}
        elif layer.beta is not None:
            terms[name] = layer.beta
    return terms | ({} if model.centre is None else {"centre": model.centre.beta})
