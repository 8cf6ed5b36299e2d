"""Baseline wander, as a cubic spline through one knot a beat in the PR segment."""

import numpy as np

from cohort.kernels.arrays import ZERO, Doubles, Flags, Floats
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.lanes import (
    WIDE,
    load_part,
    places,
    store_part,
)
from cohort.kernels.prefetch import prefetch
from cohort.kernels.waves.spikes import SPIKE_HALF_S, bridge_spike

#: Knots further apart than this say nothing of the baseline between them.
MAX_KNOT_SPACING_S = 4.5
#: Past the last knot of a run the spline goes straight on for the rest of that beat.
EXTRAPOLATION_S = 0.8
EXTRAPOLATION_SHARE = 0.7
#: A spike is cut out of a knot if it makes up this share of the range there, as noise does not.
SPIKE_SHARE = 0.6


@inner()
def mean_around(signal_uv: Floats, start: int, centre: float, width: float) -> float:
    """Return the mean in µV over a window that may end between samples, or NaN off the signal.

    Parameters
    ----------
    signal_uv
        (sample,), one lead.
    start
        The recording's sample at which ``signal_uv`` begins.
    centre, width
        The window, in samples of the recording. A width of 1 interpolates linearly.
    """
    width = max(width, 1.0)
    left = centre + 0.5 - width / 2
    right = left + width
    if not (left >= start and right < start + signal_uv.size):
        return np.nan
    first, last = int(left), int(right)
    part = signal_uv[first - start : last - start + 1]
    total = part[-1] * (right - last) - part[0] * (left - first)
    for i in range(part.size - 1):
        total += part[i]
    return total / width


@kernel()
def knot_levels(
    signal_uv: Floats,
    start: int,
    fs_hz: float,
    knots_s: Doubles,
    width_ms: float,
    time_scale: float,
) -> Floats:
    """Return the (lead, knot) isoelectric levels in µV, without any pacing spike.

    Parameters
    ----------
    signal_uv, start, fs_hz
        (lead, sample) as recorded, the sample at which it begins, and its rate.
    knots_s, width_ms
        (knot,) centres of the windows, and their length in an adult.
    time_scale
        How many times shorter than an adult's the windows and spikes are.
    """
    adult_hz = fs_hz / time_scale
    levels_uv = np.empty((signal_uv.shape[0], knots_s.size), np.float32)
    width, margin = width_ms * adult_hz / 1000, int(4 * SPIKE_HALF_S * adult_hz) + 2
    reach = int(width / 2) + 2
    around_uv = np.empty(2 * (reach + margin) + 1, np.float32)
    for lead in range(signal_uv.shape[0]):
        for k in range(knots_s.size):
            centre = knots_s[k] * fs_hz
            first = int(centre) - reach - margin if centre > 0 else -1
            if first < start or first + around_uv.size > start + signal_uv.shape[1]:
                levels_uv[lead, k] = mean_around(signal_uv[lead], start, centre, width)
                continue
            if lead + 1 < signal_uv.shape[0]:
                prefetch(signal_uv[lead + 1], first - start, around_uv.size)
            source_uv = signal_uv[lead, first - start :]
            for i in range(around_uv.size):
                around_uv[i] = source_uv[i]
            bridge_spike(around_uv, margin, margin + 2 * reach, adult_hz, SPIKE_SHARE)
            levels_uv[lead, k] = mean_around(around_uv, first, centre, width)
    return levels_uv


@kernel()
def fit_baseline(knots_s: Doubles, levels_uv: Floats, trusted: Flags) -> Doubles:
    """Return the natural cubic spline through one lead's isoelectric levels.

    Parameters
    ----------
    knots_s, levels_uv
        (knot,). A knot whose level is NaN is skipped.
    trusted
        (knot,). A change in it, like a pause, begins a new spline, so that an artefact cannot ring
        into the clean beats beside it.

    Returns
    -------
    (piece, 5): its start in seconds, then the coefficients of the time since, constant first.

    Notes
    -----
    The cubic-spline baseline that Pueyo and others (2005) remove before measuring.
    """
    kept = np.empty(knots_s.size, np.int64)
    n = 0
    for k in range(knots_s.size):
        if levels_uv[k] == levels_uv[k] and (n == 0 or knots_s[k] > knots_s[kept[n - 1]]):
            kept[n] = k
            n += 1
    # Thomas's algorithm for the slopes. An interval that joins nothing has no stiffness.
    work = np.empty((4, n + 1))
    stiffness, chord, upper, slope = work[0], work[1], work[2], work[3]
    stiffness[0] = chord[0] = upper[0] = slope[0] = 0.0
    for i in range(1, n + 1):
        here, following = kept[i - 1], kept[min(i, n - 1)]
        spacing_s = knots_s[following] - knots_s[here]
        joined = 0 < spacing_s <= MAX_KNOT_SPACING_S and trusted[here] == trusted[following]
        stiffness[i] = 1 / spacing_s if joined else 0.0
        chord[i] = (np.float64(levels_uv[following]) - levels_uv[here]) * stiffness[i]
        pivot = max(stiffness[i - 1] * (2 - upper[i - 1]) + 2 * stiffness[i], 1e-12)
        pull = stiffness[i - 1] * (3 * chord[i - 1] - slope[i - 1]) + 3 * stiffness[i] * chord[i]
        upper[i], slope[i] = stiffness[i] / pivot, pull / pivot
    for i in range(n - 1, 0, -1):
        slope[i] -= upper[i] * slope[i + 1]

    pieces = np.empty((2 * n, 5))
    count = 0
    for i in range(1, n + 1):
        here, following, piece = kept[i - 1], kept[min(i, n - 1)], pieces[count]
        piece[0], piece[1], piece[2] = knots_s[here], levels_uv[here], slope[i]
        piece[3] = piece[4] = 0.0
        count += 1
        if stiffness[i] > 0:
            piece[3] = (3 * chord[i] - 2 * slope[i] - slope[i + 1]) * stiffness[i]
            piece[4] = (slope[i] + slope[i + 1] - 2 * chord[i]) * stiffness[i] * stiffness[i]
            continue
        spacing_s = knots_s[following] - knots_s[here] if i < n else np.inf
        run_out_s, bridge = min(EXTRAPOLATION_S, EXTRAPOLATION_SHARE * spacing_s), pieces[count]
        bridge[0], bridge[1] = piece[0] + run_out_s, piece[1] + run_out_s * slope[i]
        bridge[2] = (levels_uv[following] - bridge[1]) / (spacing_s - run_out_s)
        bridge[3] = bridge[4] = 0.0
        count += 1
    return pieces[:count]


@kernel()
def subtract_baseline(
    signal_uv: Floats, start: int, fs_hz: float, pieces: Doubles, out_uv: Floats
) -> None:
    """Subtract one lead's baseline. Without any knot the result is NaN.

    Parameters
    ----------
    signal_uv, start, fs_hz
        (sample,) as recorded, the sample at which it begins, and its rate.
    pieces
        The spline from ``fit_baseline``.
    out_uv
        (sample,), written.
    """
    n_pieces, period_s, done = pieces.shape[0], np.float32(1 / fs_hz), 0
    a = np.float32(pieces[0, 1] if n_pieces else np.nan)
    b = c = d = lead_in_s = ZERO
    origin = start
    low, high = 0, n_pieces
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if pieces[middle, 0] < start / fs_hz else (low, middle)
    for k in range(max(low - 2, 0), n_pieces + 1):
        if done == out_uv.size:
            break
        following = int(np.ceil(pieces[k, 0] * fs_hz)) if k < n_pieces else start + out_uv.size
        stop = min(following - start, out_uv.size)
        if stop > done:
            for at in range(done, stop, WIDE):
                t = (places(WIDE) + (start + at - origin)) * period_s + lead_in_s
                raw_uv = load_part(signal_uv, at, stop - at, WIDE)
                store_part(out_uv, at, stop - at, raw_uv - (a + t * (b + t * (c + t * d))))
            done = stop
        if k < n_pieces:
            origin, lead_in_s = following, np.float32(following / fs_hz - pieces[k, 0])
            a, b = np.float32(pieces[k, 1]), np.float32(pieces[k, 2])
            c, d = np.float32(pieces[k, 3]), np.float32(pieces[k, 4])
