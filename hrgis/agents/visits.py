"""From the agents' visits to a distribution."""

import numpy as np

from hrgis._types import Bools, Ints
from hrgis.landscape.grid import Grid
from hrgis.utilization.distribution import UtilizationDistribution


def visited(even: Ints, odd: Ints, grid: Grid, valid: Bools) -> UtilizationDistribution:
    """The distribution of the flat tallies of two independent halves of the agents."""
    m, n, noise = int(even.sum()), int(odd.sum()), None
    if m and n:  # the last factor is one half for equal halves
        noise = float(np.abs(even / m - odd / n).sum() * (m * n) ** 0.5 / (m + n))
    visits = np.where(valid, (even + odd).reshape(grid.shape), np.nan)
    info = {"samples": m + n, "sampling_noise": noise}
    return UtilizationDistribution(visits, grid, "agents", info)
