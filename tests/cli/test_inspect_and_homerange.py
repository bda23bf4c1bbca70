"""The two commands that need only relocations."""

from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio

from hrgis import read_relocations

IDS = ["../x", "<b>", "=1+1", "''=2", "-7", "007", 'Zoë "Z", jr', "a\x1bb"]


@pytest.fixture
def herd(tmp_path):
    """Twenty simulated hourly fixes of animals with awkward names, and three of another."""
    ids = np.repeat([*IDS, "brief"], 20)[:-17]
    x, y = np.random.default_rng(1).normal([[9], [45]], 0.01, (2, len(ids)))
    times = pd.Timestamp("2024-05-01") + pd.to_timedelta(np.arange(len(ids)) % 20, unit="h")
    table = pd.DataFrame({"id": ids, "time": times, "lon": x, "lat": y})
    table.to_csv(tmp_path / "herd.csv", index=False)
    return tmp_path / "herd.csv"


def test_inspected_fixes_read_back_the_same(cli, herd):
    run = cli("inspect", herd)
    written = run.out / "relocations.csv"
    assert written.read_text("utf-8").startswith("id,timestamp,x,y\n")
    assert "\n=" not in written.read_text("utf-8")
    assert read_relocations(written, crs=4326).fixes.equals(read_relocations(herd).fixes)
    assert (run.summary["fixes"], run.summary["dropped"]) == (163, {})
    assert run.summary["animals"]["=1+1"]["interval"] == "1h"


def test_options_reach_the_reader(cli, herd):
    run = cli(
        "inspect", herd, "--animal", "007", "--animal", "<b>", "--interval", "2h", "--tolerance",
        "1min", "--from", "2024-05-01 02:00", "--to", "2024-05-01 11:00", "--max-speed", "50",
        "--timezone", "Europe/Rome", "--x-column", "lon", "--y-column", "lat", "--id-column", "id",
        "--time-column", "time", "--date-format", "ymd", "--crs", "EPSG:4326",
    )  # fmt: skip
    assert run.summary["dropped"] == {"other_animal": 123, "outside_dates": 20, "thinned": 10}
    assert run.summary["animals"]["007"]["first"] == "2024-05-01T00:00:00Z"


def test_kde_of_each_animal(cli, herd):
    run = cli("homerange", "--relocations", herd, "--method", "kde", "--cell", "100")
    assert run.summary["skipped"] == ["brief"] and "'brief'" in run.stderr
    assert len(list(run.out.glob("ud_*.tif"))) == len(IDS)
    facts = run.summary["animals"]["../x"]
    with rasterio.open(run.out / facts["raster"]) as raster:
        assert raster.res == (100, 100)
        assert raster.read(1).sum() == pytest.approx(1, abs=1e-5)  # float32
    outlines = gpd.read_file(run.out / "isopleths.gpkg", layer="isopleths").set_index(
        ["id", "level"]
    )
    assert outlines.area["../x", 0.95] / 1e6 == pytest.approx(facts["area_km2"]["0.95"])
    assert ElementTree.parse(run.out / "project.qgs").getroot().tag == "qgis"


def test_mcp_needs_no_times(cli, tmp_path):
    (tmp_path / "a.csv").write_text("x,y\n1000,1000\n3000,1000\n3000,2000\n1000,2000\n2000,1500")
    run = cli(
        "homerange", "--relocations", tmp_path / "a.csv", "--crs", "EPSG:6933", "--method", "mcp",
        "--levels", "0.1,1",
    )  # fmt: skip
    assert list(run.summary["animals"]["animal"]["area_km2"].values()) == pytest.approx([0, 2])
    assert len(gpd.read_file(run.out / "isopleths.gpkg", layer="isopleths")) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--method", "kernel"], "The choices are: kde, mcp"),
        (["--method", "mcp", "--cell", "5"], "belong to --method kde"),
        (["--bandwidth", "wide"], "--bandwidth"),
        (["--cell", "0.001"], "larger --cell"),
        (["--animal", "brief"], "fewer than 5"),
    ],
)
def test_homerange_refusals(cli, herd, options, message):
    run = cli("homerange", "--relocations", herd, *options, status=2)
    assert message in run.stderr and not run.out.exists()
