"""Rasters out: float32 Cloud Optimized GeoTIFFs, each with a QGIS style beside it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import rasterio

from hrgis import __version__
from hrgis._errors import InputError
from hrgis._runtime import threads
from hrgis._types import Floats
from hrgis.export import styles
from hrgis.landscape.grid import Grid
from hrgis.utilization.distribution import UtilizationDistribution
from hrgis.utilization.isopleths import thresholds

MASS, W_UNITS = "probability mass per cell", "w / max w"


def cog_options() -> dict[str, Any]:
    """Overviews are averaged because the default, cubic, goes negative."""
    return {
        "driver": "COG",
        "compress": "deflate",
        "level": 1,
        "predictor": "yes",
        "overview_resampling": "average",
        "bigtiff": "if_safer",
        "num_threads": threads(),
    }


def profile(grid: Grid) -> dict[str, Any]:
    """What every raster written on this grid has in common."""
    return {
        "height": grid.shape[0],
        "width": grid.shape[1],
        "count": 1,
        "dtype": "float32",
        "nodata": np.nan,
        "crs": grid.crs,
        "transform": grid.transform,
    }


def describe(file: Any, kind: str, units: str) -> None:
    """Say in an open raster what it is, for whoever finds it later."""
    file.update_tags(HRGIS_KIND=kind, HRGIS_UNITS=units, HRGIS_VERSION=__version__)
    file.set_band_description(1, units)


@contextmanager
def styled_file(path: Path, style: Element) -> Iterator[Path]:
    """Give a draft to write to, which then takes the place of `path` and gets its style."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.draft")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    path.with_name(f"{path.name}.aux.xml").unlink(missing_ok=True)  # an earlier file's statistics
    path.with_suffix(".qml").write_text(styles.qml(style), encoding="utf-8")


def write_raster(
    path: Path, values: Floats, grid: Grid, kind: str, units: str, style: Element
) -> Path:
    """Write one band, with NaN for nodata."""
    if grid.is_line:
        raise InputError("A one-dimensional landscape has no map. Use .values or .plot().")
    with (
        styled_file(path, style) as draft,
        rasterio.open(draft, "w", **profile(grid), **cog_options()) as file,
    ):
        describe(file, kind, units)
        file.write(values.astype(np.float32), 1)
    return path


def write_distribution(ud: UtilizationDistribution, path: Path) -> Path:
    """Write a distribution, coloured by isopleth."""
    style = styles.use_style(thresholds(ud.values, styles.USE_LEVELS))
    return write_raster(path, ud.values, ud.grid, ud.kind, MASS, style)
