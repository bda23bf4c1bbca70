"""Exact draws from Eq. 7, compiled.

A step is proposed from φ and accepted with chance w / bound, where the bound is the largest w
that a step of that length could reach. An animal that is refused too often takes a careful step
instead: the same law, from an envelope that tightens with each refusal. No step is truncated.

A row of the state is (row, column, east, north): a fractional place, and a unit heading.
"""

import math
from typing import Any

import numpy as np

from hrgis._jit import inline, jit
from hrgis._types import Floats, Ints

# A float's leading bits index the quantile table: 128 knots in each octave below one half.
HALF_BITS = 0x3FE << 52
KNOT_SHIFT = 45
KNOTS = 1000 * 128 + 1
BINS = 1024

_GROUP = 256  # animals proposed for in one pass, so that their memory reads overlap
_PROPOSALS = 400
_MOST_SQUARES = 16_384
_MOST_TRIALS = 100_000
_LEAST_BOUND = 1e-250
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_U = np.uint64


@inline
def _mix(key: Any) -> Any:
    """SplitMix64's output for a stream that has been advanced by `_GOLDEN`."""
    key = (key ^ (key >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> _U(27))) * _U(0x94D049BB133111EB)
    return key ^ (key >> _U(31))


@inline
def _unit(bits: Any) -> Any:
    """A uniform number strictly between 0 and 1."""
    return (np.int64(bits >> _U(12)) + 0.5) * 2.0**-52


@inline
def _knot(chance: Any, upper: Any) -> tuple[Any, Any]:
    """The table's entry before this chance of a tail, and the share of the way to the next."""
    offset = min(HALF_BITS - np.float64(chance).view(np.int64), ((KNOTS - 1) << KNOT_SHIFT) - 1)
    share = (offset & ((1 << KNOT_SHIFT) - 1)) * 2.0**-KNOT_SHIFT
    return _U((offset >> KNOT_SHIFT) + upper * KNOTS), share


@jit
def advance(
    t: Any, state: Floats, streams: Any, chosen: Ints, steps: int, counts: Ints, trace: Floats
) -> bool:
    """Move the `chosen` rows. Visits go to `counts` and places to `trace`, unless they are empty.

    Returns False if some animal found no step.
    """
    w, quantiles, directions, alias = t.w, t.quantiles, t.directions, t.alias
    factor, region, passage, bounds, tails = t.factor, t.region, t.passage, t.bounds, t.tails
    envelope, rows, columns, shift = t.envelope, t.rows, t.columns, t.block_shift
    turning, varying, fenced = t.kappa != 0, len(factor) > 0, len(region) > 0
    per_row, per_column = 1 / t.height, 1 / t.width
    arc = 0.0 if t.is_line else 2 * math.pi / BINS
    size = min(_GROUP, len(chosen))
    now, new = np.empty((size, 4)), np.empty((size, 4))
    keys, odds = np.empty(size, np.uint64), np.empty(size)
    cells, targets = np.empty(size, np.uint64), np.empty(size, np.uint64)
    blocks, waiting = np.empty(size, np.uint64), np.empty(size, np.uint64)
    squares = np.empty((0, 11))
    for first in range(0, len(chosen), _GROUP):
        group = chosen[first : first + _GROUP]
        for i in range(len(group)):
            now[i], keys[i] = state[group[i]], streams[group[i]]
        for step in range(steps):
            for i in range(len(group)):
                row, column = int(now[i, 0]), int(now[i, 1])
                cells[i] = row * columns + column
                blocks[i] = (row >> shift) * t.block_columns + (column >> shift)
                waiting[i] = i
            left = len(group)
            for _ in range(_PROPOSALS):
                for j in range(left):
                    a = waiting[j]
                    key, block = keys[a] + _GOLDEN, blocks[a]
                    bits = _mix(key)
                    chance, upper = _unit(bits) / 2, np.int64(bits & _U(1))
                    bound, extra = envelope[block, 0], envelope[block, 1]
                    if extra > 0:
                        # Each ring adds the rise in its bound, over all the steps that reach it.
                        key += _GOLDEN
                        pick, ring = _unit(_mix(key)) * (bound + extra) - bound, 0
                        while pick > 0 and ring < len(tails) - 1:
                            ring += 1
                            pick -= (bounds[block, ring] - bounds[block, ring - 1]) * tails[ring]
                        if ring:
                            chance, upper = 2 * chance * tails[ring], np.int64(1)
                        if (chance < tails[1]) & (upper == 1):
                            while ring < len(tails) - 1 and chance < tails[ring + 1]:
                                ring += 1
                            bound = bounds[block, ring]
                    knot, share = _knot(chance, upper)
                    length = quantiles[knot] + share * (quantiles[knot + _U(1)] - quantiles[knot])
                    if varying:
                        length *= factor[cells[a]]

                    key += _GOLDEN
                    bits = _mix(key)
                    sector = bits & _U(BINS - 1)
                    within = (np.int64((bits >> _U(10)) & _U(2**22 - 1)) + 0.5) * 2.0**-22
                    needed = (np.int64(bits >> _U(32)) + 0.5) * 2.0**-32 * max(bound, _LEAST_BOUND)
                    if turning:
                        key += _GOLDEN
                        swap = _U(np.int64(_mix(key) >> _U(32)) >= alias[sector, 0])
                        sector += swap * (_U(alias[sector, 1]) - sector)
                        low, high = directions[sector, 2], directions[sector, 3]
                        needed /= low + within * (high - low)
                    angle = (within - 0.5) * arc
                    cosine, sine = 1 - angle * angle / 2, angle
                    east = directions[sector, 0] * cosine - directions[sector, 1] * sine
                    north = directions[sector, 1] * cosine + directions[sector, 0] * sine
                    if turning:
                        x, y = now[a, 2], now[a, 3]
                        east, north = east * x - north * y, north * x + east * y

                    down = now[a, 0] - length * north * per_row
                    across = now[a, 1] + length * east * per_column
                    inside = (down >= 0) & (down < rows) & (across >= 0) & (across < columns)
                    inside &= bound >= _LEAST_BOUND
                    target = _U(int(down) * columns + int(across)) if inside else _U(0)
                    if fenced:
                        needed /= passage[region[cells[a]], region[target]]
                    new[a, 0], new[a, 1], new[a, 2], new[a, 3] = down, across, east, north
                    keys[a], targets[j], odds[j] = key, target, needed if inside else 2.0
                refused = _U(0)
                for j in range(left):
                    waiting[refused] = waiting[j]
                    refused += _U(odds[j] >= w[targets[j]])
                left = int(refused)
                if left == 0:
                    break
            for j in range(left):
                a = waiting[j]
                if len(squares) == 0:
                    squares = np.empty((_MOST_SQUARES, 11))
                new[a] = now[a]
                keys[a], found = _careful_step(t, new[a], keys[a], squares)
                if not found:
                    return False
            now, new = new, now
            if turning:
                for i in range(len(group)):  # keep the heading a unit vector
                    mend = 1.5 - 0.5 * (now[i, 2] ** 2 + now[i, 3] ** 2)
                    now[i, 2] *= mend
                    now[i, 3] *= mend
            if len(counts):
                for i in range(len(group)):
                    counts[_U(int(now[i, 0]) * columns + int(now[i, 1]))] += 1
            if len(trace):
                trace[step, first : first + len(group)] = now[: len(group), :2]
        for i in range(len(group)):
            state[group[i]], streams[group[i]] = now[i], keys[i]
    return True


@jit
def _tail_chance(quantiles: Floats, length: float, upper: int) -> float:
    """The chance of a length beyond this one in the lower or upper tail: the table's inverse."""
    base, sign = upper * KNOTS, 2.0 * upper - 1
    low, high = 0, KNOTS - 1
    if sign * length >= sign * quantiles[base + high]:
        return 0.0
    while high - low > 1:
        middle = (low + high) // 2
        if sign * quantiles[base + middle] <= sign * length:
            low = middle
        else:
            high = middle
    share = (length - quantiles[base + low]) / (quantiles[base + high] - quantiles[base + low])
    offset = (low << KNOT_SHIFT) + int(min(max(share, 0.0), 1.0) * 2.0**KNOT_SHIFT)
    return float(np.int64(HALF_BITS - offset).view(np.float64))


# A square's record: its level and corner, the polar box around it, and the logs of its bounds.
_LEVEL, _TOP, _LEFT, _UPPER, _FROM, _TO, _START, _SPAN, _CEILING, _LOG_WEIGHT, _WEIGHT = range(11)


@jit
def _measure(t: Any, at: Floats, stretch: float, own: int, square: Floats) -> bool:
    """Fill in a square's record, given its level and corner. False if no step can end in it."""
    level, top, left = int(square[_LEVEL]), square[_TOP], square[_LEFT]
    if top >= t.rows or left >= t.columns:
        return False
    coarse = max(level, 0)
    index = t.levels[coarse, 0] + (int(top) >> coarse) * t.levels[coarse, 1] + (int(left) >> coarse)
    ceiling = t.peaks[index]
    if len(t.region) and t.purity[index] >= 0:
        ceiling += np.log(t.passage[own, t.purity[index]])
    if ceiling == -np.inf:
        return False
    west = (left - at[1]) * t.width
    east = (min(left + 2.0**level, t.columns) - at[1]) * t.width
    north = 0.0 if t.is_line else (at[0] - top) * t.height
    south = 0.0 if t.is_line else (at[0] - min(top + 2.0**level, t.rows)) * t.height
    nearest = math.hypot(max(west, -east, 0.0), max(south, -north, 0.0)) / stretch
    farthest = math.hypot(max(east, -west), max(north, -south)) / stretch

    quantiles = t.quantiles
    upper = int(farthest >= quantiles[0])
    low = _tail_chance(quantiles, farthest if upper else nearest, upper)
    if upper and nearest < quantiles[0]:
        high = 1 - _tail_chance(quantiles, nearest, 0)
    else:
        high = _tail_chance(quantiles, nearest if upper else farthest, upper)
    if high <= low:
        return False

    start, span = 0.0, 2 * math.pi
    if nearest > 0 and t.is_line:
        start, span = math.pi * (int(east < 0) - 0.5), math.pi
    elif nearest > 0:
        x, y = (west + east) / 2, (south + north) / 2
        least = most = 0.0
        for a, b in ((west, south), (west, north), (east, south), (east, north)):
            angle = math.atan2(x * b - y * a, x * a + y * b)
            least, most = min(least, angle), max(most, angle)
        start, span = math.atan2(y, x) + least, most - least
    if t.kappa:
        favoured = math.atan2(t.kappa * at[3], t.kappa * at[2])
        closest = max(math.cos(start - favoured), math.cos(start + span - favoured))
        ceiling += abs(t.kappa) * (1.0 if (favoured - start) % (2 * math.pi) <= span else closest)
    square[_UPPER], square[_FROM], square[_TO] = upper, low, high
    square[_START], square[_SPAN], square[_CEILING] = start, span, ceiling
    square[_LOG_WEIGHT] = ceiling + math.log(high - low) + math.log(span)
    return True


@jit
def _careful_step(t: Any, at: Floats, key: Any, squares: Floats) -> tuple[Any, bool]:
    """Move `at` by adaptive rejection on a quadtree; with nowhere to land, it stays.

    A square is drawn by its bound on φ·w, and a step from the polar box around it. A square
    whose step is refused is split in four, so the bounds close in on wherever the weight is.
    """
    cell = int(at[0]) * t.columns + int(at[1])
    stretch = t.factor[cell] if len(t.factor) else 1.0
    own = t.region[cell] if len(t.region) else 0
    squares[0, _LEVEL], squares[0, _TOP], squares[0, _LEFT] = len(t.levels) - 1, 0.0, 0.0
    count = int(_measure(t, at, stretch, own, squares[0]))
    weighed, reference = 0, squares[0, _LOG_WEIGHT]
    for _ in range(_MOST_TRIALS):
        if count == 0:
            return key, True
        while True:
            for i in range(weighed, count):
                squares[i, _WEIGHT] = math.exp(squares[i, _LOG_WEIGHT] - reference)
            weighed, total = count, squares[:count, _WEIGHT].sum()
            if total > 1e-100:
                break
            weighed, reference = 0, squares[:count, _LOG_WEIGHT].max()
        key += _U(4) * _GOLDEN
        pick, chosen = _unit(_mix(key)) * total - squares[0, _WEIGHT], 0
        while pick > 0 and chosen < count - 1:
            chosen += 1
            pick -= squares[chosen, _WEIGHT]
        level, top, left, upper, low, high, start, span, ceiling = squares[chosen, :_LOG_WEIGHT]

        chance = low + _unit(_mix(key - _GOLDEN)) * (high - low)
        knot, share = _knot(min(chance, 1 - chance), int(upper and chance <= 0.5))
        length = stretch * ((1 - share) * t.quantiles[knot] + share * t.quantiles[knot + _U(1)])
        angle = start + _unit(_mix(key - _U(2) * _GOLDEN)) * span
        east, north = math.cos(angle), math.sin(angle)
        if t.is_line:
            east, north = math.copysign(1.0, east), 0.0
        down, across = at[0] - length * north / t.height, at[1] + length * east / t.width
        side = 2.0**level
        if left <= across < min(left + side, t.columns) and (
            t.is_line or top <= down < min(top + side, t.rows)
        ):
            target = int(down) * t.columns + int(across)
            weight = t.peaks[target] + t.kappa * (east * at[2] + north * at[3])
            if len(t.region):
                weight += np.log(t.passage[own, t.region[target]])
            if math.log(_unit(_mix(key - _U(3) * _GOLDEN))) < weight - ceiling:
                at[0], at[1], at[2], at[3] = down, across, east, north
                return key, True
        if level > -30 and count + 4 < len(squares):
            count = weighed = count - 1
            squares[chosen] = squares[count]
            for quarter in range(2 if t.is_line else 4):
                child = squares[count]
                child[_LEVEL] = level - 1
                child[_TOP], child[_LEFT] = (
                    top + quarter // 2 * side / 2,
                    left + quarter % 2 * side / 2,
                )
                count += _measure(t, at, stretch, own, child)
    return key, False
