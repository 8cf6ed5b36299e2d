"""Medians and quantiles that skip NaN, far quicker than numpy's on short arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohort.kernels.arrays import INFINITY, NAN, Doubles, Floats
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.lanes import (
    NARROW,
    filled,
    greater,
    lesser,
    load,
    store,
    where_less,
)

#: More are sorted in parts, as sorting takes a copy.
MAX_SORTED_VALUES = 500_000


def medians(values: NDArray[Any], upper: bool = False) -> NDArray[Any]:
    """Return the median of ``values`` along their last axis, or NaN where all are NaN.

    With ``upper``, an even number of values gives the higher middle one, not the mean of the two.
    """
    if values.size > MAX_SORTED_VALUES and values.ndim > 1:
        if len(values) == 1:
            return medians(values[0], upper)[None]
        return np.concatenate([medians(half, upper) for half in np.array_split(values, 2)])
    ordered = values.copy()
    ordered.sort()
    out = np.empty(values.shape[:-1], values.dtype)
    _middles(ordered.reshape(out.size, values.shape[-1]), upper, out.reshape(-1))
    return out


@kernel()
def _middles(ordered: NDArray[Any], upper: bool, out: NDArray[Any]) -> None:
    for row in range(out.size):
        count = ordered.shape[1]
        while count and np.isnan(ordered[row, count - 1]):
            count -= 1
        out[row] = (
            ordered[row, count // 2] if upper and count else median_sorted(ordered[row], count)
        )


def upper_median(values: NDArray[Any] | list[float]) -> float:
    """Return the higher middle one of (value,) ``values`` that hold no NaN, or NaN without any."""
    return float(np.sort(values)[len(values) // 2]) if len(values) else np.nan


@inner()
def insert_sorted(ordered: NDArray[Any], count: int, value: float) -> int:
    """Add ``value`` to the first ``count`` of ``ordered``, which rise. Return the new count."""
    if value != value:
        return count
    place = count
    while place > 0 and ordered[place - 1] > value:
        ordered[place] = ordered[place - 1]
        place -= 1
    ordered[place] = value
    return count + 1


@inner()
def remove_sorted(ordered: NDArray[Any], count: int, value: float) -> int:
    """Take ``value`` from the first ``count`` of ``ordered``, which rise. Return the new count."""
    if value != value:
        return count
    for place in range(count - 1):
        ordered[place] = ordered[place + (ordered[place] >= value)]
    return count - 1


@inner()
def median_sorted(ordered: NDArray[Any], count: int) -> float:
    """Return the median of the first ``count`` of ``ordered``, which rise, or NaN without any."""
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else np.nan


def running_quantile(values: Floats, reach: int, quantile: float) -> Floats:
    """Return the nearest-rank quantile around each value, in the shape and unit of the values.

    Parameters
    ----------
    values
        (place,) or (row, place). NaN is skipped.
    reach
        How many places on each side count.
    quantile
        From 0 to 1.
    """
    out = np.empty(values.shape, np.float32)
    _slide(values.ravel(), values.shape[-1], reach, quantile, out.ravel())
    return out


@kernel()
def _slide(values: Floats, n: int, reach: int, quantile: float, out: Floats) -> None:
    """Keep the windows of several rows sorted side by side, where infinity stands for no value."""
    n_rows, size = values.size // max(n, 1), min(2 * reach + 1, n) * NARROW
    ordered, moving = np.empty(size + NARROW, np.float32), np.empty(2 * NARROW, np.float32)
    counts = np.empty(NARROW, np.int64)
    for top in range(0, n_rows, NARROW):
        for k in range(ordered.size):
            ordered[k] = INFINITY
        for k in range(NARROW):
            counts[k], moving[k], moving[NARROW + k] = 0, INFINITY, INFINITY
        n_lanes = min(NARROW, n_rows - top)
        for i in range(-min(reach, n), n):
            ahead = i + min(reach, n)
            for k in range(n_lanes):
                new = values[(top + k) * n + ahead] if ahead < n else NAN
                old = values[(top + k) * n + i - reach - 1] if i > reach else NAN
                moving[k], moving[NARROW + k] = new, old
                counts[k] += np.int64(new == new) - np.int64(old == old)
            entering = lesser(load(moving, 0, NARROW), INFINITY)
            leaving, below = lesser(load(moving, NARROW, NARROW), INFINITY), filled(-np.inf, NARROW)
            for at in range(0, size, NARROW):
                held = load(ordered, at, NARROW)
                held = where_less(held, leaving, held, load(ordered, at + NARROW, NARROW))
                store(ordered, at, greater(below, lesser(held, entering)))
                below = held
            for k in range(n_lanes if i >= 0 else 0):
                rank = int(quantile * (counts[k] - 1) + 0.5)
                out[(top + k) * n + i] = ordered[rank * NARROW + k] if counts[k] else NAN


@kernel()
def running_median(values: Doubles, width: int) -> Doubles:
    """Return the median of the ``width`` nearest of (place,) ``values``, which hold no NaN."""
    width, count = min(width, values.size), 0
    out, ordered = np.empty(values.size), np.empty(width)
    for new in range(values.size):
        if new >= width:
            count = remove_sorted(ordered, count, values[new - width])
        count = insert_sorted(ordered, count, values[new])
        if new >= width - 1:
            first = 0 if new == width - 1 else new - width // 2
            stop = values.size if new == values.size - 1 else new - width // 2 + 1
            for k in range(first, stop):
                out[k] = median_sorted(ordered, width)
    return out
