"""The steepest line along a stroke of the QRS complex (Pueyo and others 2008)."""

import numpy as np

from cohort.kernels.arrays import Floats
from cohort.kernels.compiled import inner


@inner()
def fit_steepest(
    lead_uv: Floats, first: int, last: int, sign: float, half: int, reach: int, fs_hz: float
) -> tuple[int, float, float]:
    """Fit a line around the steepest point of a stroke.

    That point falls between samples, so the fit is interpolated from the three nearest.

    Parameters
    ----------
    lead_uv, fs_hz
        (sample,), and its rate.
    first, last, sign
        The stroke's samples, and 1 if it rises or −1 if it falls.
    half, reach
        The samples on each side that the line takes, and those of the derivative that places it.

    Returns
    -------
    The steepest sample, and the line's level in µV and slope in µV/ms. The slope is NaN where the
    stroke is so short that the line runs the other way.
    """
    if first <= half or last < first or last + half + 1 >= lead_uv.size:
        return -1, np.nan, np.nan
    total, moment = _sums(lead_uv, first - 1, reach)
    at, best = first, -np.inf
    for i in range(first, last + 1):
        leaving = np.float64(lead_uv[np.uint64(i - reach - 1)])
        entering = np.float64(lead_uv[np.uint64(i + reach)])
        total += entering - leaving
        moment += reach * leaving + (reach + 1) * entering - total
        at, best = i if sign * moment > best else at, max(best, sign * moment)
    total, before, moment, after = _around(lead_uv, at, reach)
    is_top = sign * before < sign * moment >= sign * after
    shift = (after - before) / (2 * (2 * moment - before - after)) if is_top else 0.0
    if half != reach:
        total, before, moment, after = _around(lead_uv, at, half)
    moment += shift * (after - before + shift * (after + before - 2 * moment)) / 2
    slope_uv_ms = moment / (half * (half + 1) * (2 * half + 1) / 3) * fs_hz / 1000
    return at, total / (2 * half + 1), slope_uv_ms if sign * slope_uv_ms > 0 else np.nan


@inner()
def _around(lead_uv: Floats, centre: int, half: int) -> tuple[float, float, float, float]:
    """Return the sum around a sample, and the weighted sums around it and its two neighbours."""
    total, moment = _sums(lead_uv, centre, half)
    first, last = np.float64(lead_uv[centre - half]), np.float64(lead_uv[centre + half])
    earlier, later = np.float64(lead_uv[centre - half - 1]), np.float64(lead_uv[centre + half + 1])
    before = moment + total - (half + 1) * last - half * earlier
    return total, before, moment, moment - total + (half + 1) * first + half * later


@inner()
def _sums(lead_uv: Floats, centre: int, half: int) -> tuple[float, float]:
    """Return the sum of the samples around one, and their sum weighted by distance from it."""
    total = moment = 0.0
    for k in range(-half, half + 1):
        value = np.float64(lead_uv[np.uint64(centre + k)])
        total, moment = total + value, moment + k * value
    return total, moment
