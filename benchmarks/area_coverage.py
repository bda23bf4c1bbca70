"""How often the 95% intervals of `--draws` hold the truth, on simulated tracks.

python benchmarks/area_coverage.py [TRACKS]
"""

import sys
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import ndimage

import hrgis


def true_model():
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((40, 48)), 2)
    return hrgis.MovementModel(
        {"cover": hrgis.Layer(1 + (field > 0), weights={1: 1, 2: 2})},
        hrgis.Steps("gamma", mean=200, shape=2, interval="1h"),
        centre=hrgis.Centre(501_200, 4_999_000, -0.003),
        grid=hrgis.Grid(field.shape, 50.0, 500_000, 5_000_000, 32632),
    )


def hits(tracks, draws=200, steps=500):
    """For each track, whether each interval holds the true value."""
    truth = true_model()
    cut = gpd.GeoDataFrame(
        geometry=[shapely.box(500_900, 4_998_600, 501_400, 4_999_400)], crs=32632
    )
    edits, (x, y) = [hrgis.Edit("cover", 1, cut)], (truth.centre.x, truth.centre.y)
    exact = hrgis.scenario(truth, edits, zones=cut)
    world = hrgis.HomeRangeModel(truth, tracks, 1, tracks=tracks)
    world.run(steps)
    rows = []
    for seed, fixes in world.tracks().groupby("id"):
        fit = hrgis.fit(fixes, truth.layers, turning=False, centre=(x, y), grid=truth.grid)
        found = hrgis.scenario(fit.model, edits, zones=cut, draws=draws, seed=seed)
        rows.append({})
        for name, side in (("areas", "before"), ("areas", "change"), ("zones", "change")):
            table, true = getattr(found, name), getattr(exact, name)[side]
            held = true.between(table[f"{side}_lower"] - 1e-12, table[f"{side}_upper"] + 1e-12)
            rows[-1] |= {f"{name} {key} {side}": value for key, value in held.items()}
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hrgis.HrgisWarning)
    print(hits(int(sys.argv[1]) if len(sys.argv) > 1 else 200).mean().to_string())
