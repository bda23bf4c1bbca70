"""Fixtures that build tiny rasters, run commands and find data."""

import json
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
import rasterio
from affine import Affine

from hrgis import set_threads
from hrgis.cli.main import main

matplotlib.use("Agg")

ROOT = Path(__file__).parent.parent


@pytest.fixture(autouse=True)
def default_threads():
    yield
    set_threads(None)


@pytest.fixture(scope="session")
def real_data():
    """Other people's data, which lies beside the project and is never copied into it."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data sets are not beside this checkout, in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def sample():
    return ROOT / "sample_data"


@pytest.fixture
def raster(tmp_path):
    """Write an array as a GeoTIFF whose top left corner is at (500000, 5000000) in UTM 32N."""

    def write(name, values, cell=(30, 30), corner=(500_000, 5_000_000), **profile):
        bands = np.asarray(values)
        bands = bands[None] if bands.ndim == 2 else bands
        profile = {
            "crs": "EPSG:32632",
            "transform": Affine(cell[0], 0, corner[0], 0, -cell[1], corner[1]),
        } | profile
        count, height, width = bands.shape
        with rasterio.open(
            tmp_path / name, "w", "GTiff", width, height, count, dtype=bands.dtype, **profile
        ) as file:
            file.write(bands)
        return tmp_path / name

    return write


@pytest.fixture
def cli(tmp_path, capsys):
    """Run a command in this process, into a new folder unless `out` is given."""
    runs = []

    def run(*arguments, out=None, status=0):
        out = out or tmp_path / f"out{len(runs)}"
        runs.append(out)
        with pytest.raises(SystemExit) as stop:
            main([*map(str, arguments), "--out", str(out)])
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == status, printed.err
        summary = None if status else json.loads((out / "summary.json").read_text("utf-8"))
        return SimpleNamespace(out=out, summary=summary, stdout=printed.out, stderr=printed.err)

    return run
