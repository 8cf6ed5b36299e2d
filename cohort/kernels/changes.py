"""Smoothing, trend and spread of per-beat series.

Every function takes the series of all leads end to end: lead ``k`` is ``edges[k]:edges[k + 1]``,
in order of time. NaN marks a beat without a value, and is skipped.
"""

import numpy as np
from numpy.typing import NDArray

from cohort.kernels.arrays import Doubles, Integers
from cohort.kernels.compiled import kernel
from cohort.kernels.medians import median_sorted, remove_sorted


@kernel()
def scaled_rows(column: NDArray[np.floating], rows: Integers, factors: Doubles) -> Doubles:
    """Return some values times their factors, with NaN for what is not finite.

    Parameters
    ----------
    column
        (row,) in any unit.
    rows, factors
        (beat,): each one's row, and its factor. NaN counts as 1, and so do all if there are none.
    """
    values = np.empty(rows.size)
    for k in range(rows.size):
        values[k] = column[np.uint64(rows[k])]
    for k in range(factors.size):
        values[k] *= factors[k] if factors[k] == factors[k] else 1.0
    for k in range(rows.size):
        values[k] = values[k] if abs(values[k]) < np.inf else np.nan
    return values


@kernel()
def trailing_mean(values: Doubles, edges: Integers, width: int) -> Doubles:
    """Average each value with those before it, or with as many as exist so far.

    Parameters
    ----------
    values, edges
        (beat,) in any unit, and (lead + 1,).
    width
        How many values a mean takes.

    Notes
    -----
    Romero and others (2009) smooth each index so before they fit Δ.
    """
    smoothed = np.empty(values.size)
    known, excess = np.empty(values.size), np.empty(values.size)
    for lead in range(edges.size - 1):
        own, means = values[edges[lead] : edges[lead + 1]], smoothed[edges[lead] :]
        count = 0
        for value in own:
            known[count], excess[count] = value, 0.0
            count += value == value
        # Summed afresh and around the value, so that a constant series stays constant.
        for lag in range(1, min(width, count)):
            later, sums = known[lag:], excess[lag:]
            for k in range(count - lag):
                sums[k] += known[k] - later[k]
        count = 0
        for k in range(own.size):
            means[k] = own[k] + excess[count] / min(count + 1, width)
            count += own[k] == own[k]
    return smoothed


@kernel()
def running_trend(
    elapsed_s: Doubles, values: Doubles, edges: Integers, limits_s: Doubles
) -> Doubles:
    """Fit a line to the values with ``0 < elapsed_s < limit``, for each limit.

    Parameters
    ----------
    elapsed_s, values, edges
        (beat,) times from the occlusion's start, (beat,) in any unit, and (lead + 1,).
    limits_s
        (limit,), rising.

    Returns
    -------
    (4, lead, limit): the slope per second, the number of values, and the times of the first and
    last. What does not exist is NaN.

    Notes
    -----
    The slope times the limit is Δ, as Pueyo and others (2005) define it.
    """
    trend = np.empty((4, edges.size - 1, limits_s.size))
    for lead in range(edges.size - 1):
        i, count = edges[lead], 0
        first_s, last_s, origin = np.nan, np.nan, 0.0
        sum_t, sum_y, sum_tt, sum_ty = 0.0, 0.0, 0.0, 0.0
        for k in range(limits_s.size):
            while i < edges[lead + 1] and elapsed_s[i] < limits_s[k]:
                if elapsed_s[i] > 0 and values[i] == values[i]:
                    if count == 0:
                        first_s, origin = elapsed_s[i], values[i]
                    last_s = elapsed_s[i]
                    t, y = last_s - first_s, values[i] - origin
                    count += 1
                    sum_t += t
                    sum_y += y
                    sum_tt += t * t
                    sum_ty += t * y
                i += 1
            spread = count * sum_tt - sum_t * sum_t
            trend[0, lead, k] = (count * sum_ty - sum_t * sum_y) / spread if spread > 0 else np.nan
            trend[1, lead, k] = count
            trend[2, lead, k] = first_s
            trend[3, lead, k] = last_s
    return trend


@kernel()
def sample_sd(
    time_s: Doubles, values: Doubles, edges: Integers, start_s: float, min_count: int
) -> Doubles:
    """Return the (lead,) sample SDs: the σ of R = Δ / σ.

    Parameters
    ----------
    time_s, values, edges
        (beat,), (beat,) in any unit, and (lead + 1,).
    start_s
        Earlier beats are skipped.
    min_count
        With fewer values the SD is NaN.
    """
    sd = np.empty(edges.size - 1)
    for lead in range(edges.size - 1):
        count, origin, total, squares = 0, 0.0, 0.0, 0.0
        for i in range(edges[lead], edges[lead + 1]):
            if time_s[i] >= start_s and values[i] == values[i]:
                if count == 0:
                    origin = values[i]
                count += 1
                total += values[i] - origin
                squares += (values[i] - origin) * (values[i] - origin)
        sd[lead] = np.nan
        if count >= max(min_count, 2):
            sd[lead] = np.sqrt(max(squares - total * total / count, 0.0) / (count - 1))
    return sd


@kernel()
def window_limits(time_s: Doubles, spans: Integers, limits_s: Doubles) -> Integers:
    """Return (lead, limit): each lead's first beat from each time on, or else its end.

    Parameters
    ----------
    time_s, spans
        (beat,), and (lead, 2): each lead's first beat and the one after its last.
    limits_s
        (limit,). It is quick if they rise.
    """
    found = np.empty((len(spans), limits_s.size), np.int64)
    for lead in range(len(spans)):
        i = first = spans[lead, 0]
        for k in range(limits_s.size):
            while i > first and time_s[i - 1] >= limits_s[k]:
                i -= 1
            while i < spans[lead, 1] and time_s[i] < limits_s[k]:
                i += 1
            found[lead, k] = i
    return found


@kernel()
def window_medians(values: Doubles, firsts: Integers, stops: Integers, min_count: int) -> Doubles:
    """Return the (window,) medians. It is quick for short windows that move forward.

    Parameters
    ----------
    values
        (beat,) in any unit.
    firsts, stops
        (window,): each one's first beat, and the one after its last.
    min_count
        With fewer values the median is NaN.
    """
    found, ordered = np.empty(firsts.size), np.empty(values.size)
    first = stop = count = 0
    for k in range(firsts.size):
        if not first <= firsts[k] <= stop <= stops[k]:
            first, stop, count = firsts[k], firsts[k], 0
        for i in range(first, firsts[k]):
            count = remove_sorted(ordered, count, values[i])
        for i in range(stop, stops[k]):
            value = values[i]
            if value == value:
                for place in range(count):  # without a branch, which noise would mispredict
                    held = ordered[place]
                    ordered[place] = min(held, value)
                    value = max(held, value)
                ordered[count] = value
                count += 1
        first, stop = firsts[k], max(stops[k], firsts[k])
        found[k] = median_sorted(ordered, count) if count >= min_count else np.nan
    return found
