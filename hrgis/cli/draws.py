"""What ``--draws`` adds to a command's results."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from hrgis.cli.job import Job

if TYPE_CHECKING:
    from hrgis.analysis.uncertainty import Uncertainty
    from hrgis.export.bundle import Bundle
    from hrgis.landscape.grid import Grid
    from hrgis.movement.model import MovementModel


def write_draws(
    job: Job, bundle: Bundle, model: MovementModel, draws: int, scheduler: str | None
) -> dict[str, Any]:
    """Solve the draws and write their rasters. Returns the summary's ``uncertainty``."""
    from hrgis.analysis.uncertainty import uncertainty
    from hrgis.utilization.isopleths import level_key

    found = uncertainty(model, draws, job.seed(), levels=job.levels, scheduler=scheduler)
    write_intervals(bundle, found, model.grid, "master", "Use")
    return {"draws": draws, "area_km2": found.areas.rename(level_key).to_dict("index")}


def write_intervals(bundle: Bundle, found: Uncertainty, grid: Grid, name: str, title: str) -> None:
    """Write ``ud_NAME_lower``, ``ud_NAME_upper`` and ``chance_95_NAME``."""
    import numpy as np

    from hrgis.export import styles
    from hrgis.export.rasters import MASS

    style = styles.ramp_style(0, float(np.nanmax(found.upper)), styles.USE_COLOURS)
    for end, values in (("lower", found.lower), ("upper", found.upper)):
        label = f"{title}: {end} end of the 95% interval"
        bundle.raster(f"ud_{name}_{end}", values, grid, label, f"{end} bound", MASS, style=style)
    bundle.raster(
        f"chance_95_{name}", found.chance, grid, f"{title}: chance of being in the 95% range",
        "chance", "share of draws", style=styles.ramp_style(0, 1, "Purples"),
    )  # fmt: skip


def draws_line(found: dict[str, Any]) -> str:
    """The short readable result of `write_draws`."""
    spans = (
        f"{100 * float(level):g}% in {ends['lower']:,.4g} to {ends['upper']:,.4g} km²"
        for level, ends in found["area_km2"].items()
    )
    return f"95% intervals from {found['draws']} draws: {', '.join(spans)}"
