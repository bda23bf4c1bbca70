"""The landscapes that the benchmarks run on. All but the deer's are simulated."""

import numpy as np
from harness import real_data
from scipy import ndimage

import hrgis


def deer(weight=None, **steps):
    """The red deer's forest (see docs/performance.md for credit) under amt's fit."""
    beta = 0.557 if weight is None else np.log(weight)
    forest = hrgis.Layer(real_data("deer") / "forest.tif", beta=beta)
    return hrgis.MovementModel(
        {"forest": forest}, hrgis.Steps("gamma", mean=373, shape=0.78, **steps)
    )


def patches(side, across, seed):
    """A smooth field of unit variance with about `across` patches along a side."""
    coarse = ndimage.gaussian_filter(
        np.random.default_rng(seed).standard_normal((256, 256)), 64 / across
    )
    return ndimage.zoom((coarse / coarse.std()).astype("float32"), side / 256, order=1)


def hard(side, **steps):
    """Tenfold habitat edges, lakes, one-cell rivers and 5% speckled nodata; steps of 4 cells."""
    cover = 1 + (patches(side, 8, 0) > 0).astype("float32")
    cover[patches(side, 6, 1) > 1.2] = np.nan
    cover[np.random.default_rng(2).random(cover.shape) < 0.05] = np.nan
    cover[:, side // 3] = cover[side // 2] = np.nan
    layers = {"cover": hrgis.Layer(cover, weights={1: 1, 2: 10})}
    steps = hrgis.Steps("exponential", mean=4, **steps)
    return hrgis.MovementModel(layers, steps, grid=hrgis.Grid(cover.shape))
