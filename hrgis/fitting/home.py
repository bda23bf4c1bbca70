"""What holds a range together: the familiar layer, and whether the animal has a range at all."""

import math

import numpy as np

from hrgis._types import Bools, Floats, Ints
from hrgis.landscape.grid import Grid
from hrgis.utilization.smoothing import cross_validated_bandwidth, kernel_mass, reference_bandwidth

FAMILIAR_BLOCKS = 8
UNFAMILIAR = 0.01  # of the mean density: what ground far from every fix is worth


def time_blocks(fixes: int, blocks: int) -> Ints:
    """Each fix's block, for contiguous blocks with equal numbers of fixes.

    >>> time_blocks(7, 3)
    array([0, 0, 0, 1, 1, 2, 2])
    """
    return np.arange(fixes) * blocks // fixes


def bandwidth_of(x: Floats, y: Floats, grid: Grid, valid: Bools, rule: float | str) -> float:
    """The metres that ``"reference"`` or ``"cv"`` gives these fixes; a number is itself."""
    if rule == "reference":
        return reference_bandwidth(x, y) * grid.unit_m
    if rule == "cv":
        return cross_validated_bandwidth(x, y, grid=grid, valid=valid) * grid.unit_m
    return float(rule)


def familiarity(
    x: Floats, y: Floats, grid: Grid, valid: Bools, bandwidth: float, window: tuple[slice, slice]
) -> tuple[Floats, Floats]:
    """ln(KDE / mean KDE + 0.01) of all the fixes, and in `window` without each block in turn."""
    blocks = time_blocks(len(x), FAMILIAR_BLOCKS)
    whole, totals = np.zeros(grid.shape), np.empty(FAMILIAR_BLOCKS)
    without = np.empty((FAMILIAR_BLOCKS, *whole[window].shape), np.float32)
    for block in range(FAMILIAR_BLOCKS):
        mass = kernel_mass(x[blocks == block], y[blocks == block], grid, bandwidth)
        whole += mass
        without[block], totals[block] = mass[window], mass.sum(where=valid)
    cells = np.count_nonzero(valid)

    def layer(mass: Floats, total: float) -> Floats:
        relative = (mass * (cells / max(total, 1e-6))).astype(np.float32).clip(0)
        return np.asarray(np.log(relative + np.float32(UNFAMILIAR)))

    for block in range(FAMILIAR_BLOCKS):
        without[block] = layer(whole[window] - without[block], totals.sum() - totals[block])
    return np.where(valid, layer(whole, totals.sum()), np.float32("nan")), without


def _semivariance(x: Floats, y: Floats, lag: int) -> float:
    """Between fixes `lag` apart, as a share of the variance: 1 if they are independent."""
    squares = (x[lag:] - x[:-lag]) ** 2 + (y[lag:] - y[:-lag]) ** 2
    return float(squares.mean() / 2 / ((x.var() + y.var()) or 1))


def range_crossings(x: Floats, y: Floats) -> float:
    """How many times the track outlasts its own memory of where it was.

    That memory is the lag at which the semivariance reaches 1 - 1/e of the variance. A random
    walk, a migration or a dispersal gives about 5 however long it is tracked.
    """
    lags = np.unique(np.geomspace(1, max(1, len(x) // 2), 100).astype(int))
    forgotten = (lag for lag in lags if _semivariance(x, y, lag) >= 1 - 1 / math.e)
    return float(len(x) / next(forgotten, lags[-1]))


def is_resident(x: Floats, y: Floats) -> bool:
    """Whether the animal crossed its range often, or fairly often and has not drifted off."""
    crossings = range_crossings(x, y)
    drift = np.mean([_semivariance(x, y, len(x) * quarters // 4) for quarters in (2, 3)])
    return bool(crossings >= 16 or (crossings >= 8 and drift < 1.3))
