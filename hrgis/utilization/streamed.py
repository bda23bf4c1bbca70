"""Isopleths of a float32 distribution that is only ever seen a block at a time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hrgis._types import Floats
from hrgis.utilization.isopleths import ROUNDING, TIES

_BINS = 2**16


def _histogram(bits: Any, values: Floats) -> Floats:
    return np.bincount(bits, values, _BINS).astype(float)


def leading_histogram(block: Floats) -> Floats:
    """A block's mass by the top 16 bits of its values, which sort as the values do."""
    values = block[block > 0]
    return _histogram(values.view(np.uint32) >> 16, values)


def streamed_thresholds(
    leading: Floats, summed: Callable[[Callable[[Floats], Floats]], Floats], levels: Sequence[float]
) -> list[float]:
    """As `isopleths.thresholds`, exactly, in one more pass.

    `leading` is the sum of every block's `leading_histogram`, and `summed(f)` gives the sum of
    `f` over the blocks.
    """

    def cut(masses: Floats, wanted: float) -> tuple[int, float]:
        """The highest bin at which the mass from above is enough, and what it must add."""
        filled = np.flatnonzero(masses)[::-1]
        held = np.cumsum(masses[filled])
        index = min(int(np.searchsorted(held, wanted)), len(filled) - 1)
        return int(filled[index]), wanted - (held[index] - masses[filled[index]])

    total = leading.sum()
    cuts = [cut(leading, np.inf if q == 1 else (q - ROUNDING) * total) for q in levels]

    def trailing(block: Floats) -> Floats:
        tops = (block.view(np.uint32) >> 16).astype(np.uint16)
        chosen = [block[tops == top] for top, _ in cuts]
        return np.array([_histogram(it.view(np.uint32) & (_BINS - 1), it) for it in chosen])

    return [
        float(np.uint32(top << 16 | cut(masses, wanted)[0]).view(np.float32)) * (1 - TIES)
        for (top, wanted), masses in zip(cuts, summed(trailing), strict=True)
    ]
