"""Cuts out a beat at the working rate, aligns it with a template and measures their distance."""

from typing import Any

import numpy as np

from cohort.kernels.arrays import Floats
from cohort.kernels.compiled import inner
from cohort.kernels.lanes import (
    NARROW,
    WIDE,
    filled,
    load,
    load_part,
    places,
    store,
    sum_of,
)

#: A shape covers this many working samples, a quarter of a second, with the beat at CENTRE_SAMPLE.
SHAPE_SAMPLES, CENTRE_SAMPLE = 32, 14
#: The furthest that alignment moves a beat, in working samples: a wide QRS has two peaks.
MAX_SHIFT_SAMPLES = 15
#: A shape at every shift, with room to interpolate it and to take its slopes, in whole lanes.
PADDED_SAMPLES, SLOPE_SAMPLES = 72, 64


@inner()
def cut_beat(smooth_uv: Floats, at: int, padded: Floats, slope: Floats) -> None:
    """Copy the samples around a beat, holding the signal's ends.

    Parameters
    ----------
    smooth_uv, at
        (lead, working sample), and the beat's working sample.
    padded, slope
        (lead, ``PADDED_SAMPLES``), written: the samples in µV and their central differences.
    """
    first, last = at - CENTRE_SAMPLE - MAX_SHIFT_SAMPLES - 3, smooth_uv.shape[1] - 1
    for lead in range(padded.shape[0]):
        row = padded[lead]
        if 0 <= first <= last - PADDED_SAMPLES:
            for at_lane in range(0, PADDED_SAMPLES, NARROW):
                store(row, at_lane, load(smooth_uv[lead], first + at_lane, NARROW))
        else:
            for i in range(PADDED_SAMPLES):
                row[i] = smooth_uv[lead, min(max(first + i, 0), last)]
        store(slope[lead], 0, load(row, 2, SLOPE_SAMPLES) - load(row, 0, SLOPE_SAMPLES))


@inner()
def _slopes(shape_uv: Floats, lag: int) -> Any:
    count = SHAPE_SAMPLES - lag
    later = load_part(shape_uv, lag, count, SHAPE_SAMPLES)
    return later - load_part(shape_uv, 0, count, SHAPE_SAMPLES)


@inner()
def best_shift(slope: Floats, shape_uv: Floats, weight: Floats) -> float:
    """Return the shift, in working samples, at which a beat's slopes best match a template's.

    Parameters
    ----------
    slope
        The beat's, from ``cut_beat``.
    shape_uv, weight
        The (lead, sample) template, and the (lead,) weights.
    """
    scores, wanted = np.empty(WIDE, np.float32), np.empty(SHAPE_SAMPLES, np.float32)
    sums = filled(0, WIDE)  # a lane for each lag
    for lead in range(weight.size):
        slopes, own = _slopes(shape_uv[lead], 2), filled(0, WIDE)
        store(wanted, 0, slopes)
        for i in range(SHAPE_SAMPLES - 2):
            own += wanted[i] * load(slope[lead], i + 3, WIDE)
        sums += weight[lead] / (sum_of(slopes * slopes) + np.float32(1e-20)) * own
    store(scores, 0, sums)
    top = MAX_SHIFT_SAMPLES
    for lag in range(1, 2 * MAX_SHIFT_SAMPLES):
        if scores[lag] > scores[top]:
            top = lag
    before, peak, after = scores[top - 1], scores[top], scores[top + 1]
    if peak <= max(before, after, 0) or before + after <= -2 * peak:
        return float(top - MAX_SHIFT_SAMPLES)
    # A cosine through the three points; a parabola would pull beats toward whole samples.
    turn = np.arccos((before + after) / (2.0 * peak))
    return (
        top - MAX_SHIFT_SAMPLES + np.arctan((after - before) / (2.0 * peak * np.sin(turn))) / turn
    )


@inner()
def shifted(padded: Floats, shift: float, out: Floats) -> None:
    """Interpolate a beat with a cubic, and take away its straight-line trend.

    Parameters
    ----------
    padded, shift
        The beat from ``cut_beat``, and the working samples by which it moves.
    out
        (lead, ``SHAPE_SAMPLES``) in µV, written.
    """
    whole = int(shift + MAX_SHIFT_SAMPLES + 2)
    x = shift + MAX_SHIFT_SAMPLES + 2 - whole
    a, b = np.float32(-x * (x - 1) * (x - 2) / 6), np.float32((x + 1) * (x - 1) * (x - 2) / 2)
    c, d = np.float32(-(x + 1) * x * (x - 2) / 2), np.float32((x + 1) * x * (x - 1) / 6)
    ramp = places(SHAPE_SAMPLES) - (SHAPE_SAMPLES - 1) / 2
    per_moment = np.float32(12 / (SHAPE_SAMPLES * (SHAPE_SAMPLES * SHAPE_SAMPLES - 1)))
    for lead in range(out.shape[0]):
        row = padded[lead, whole:]
        values = a * load(row, 0, SHAPE_SAMPLES) + b * load(row, 1, SHAPE_SAMPLES)
        values += c * load(row, 2, SHAPE_SAMPLES) + d * load(row, 3, SHAPE_SAMPLES)
        values -= row[0]
        mean, tilt = sum_of(values) / np.float32(SHAPE_SAMPLES), sum_of(values * ramp) * per_moment
        store(out[lead], 0, values - (mean + tilt * ramp))


@inner()
def shape_distance(
    beat_uv: Floats, shape_uv: Floats, seen: Floats, weight: Floats, out: Floats
) -> float:
    """Return a beat's distance from a template: 0 for the same shape and size, 1 if unrelated.

    It is the squared difference over the summed energies, averaged over samples and slopes.

    Parameters
    ----------
    beat_uv, shape_uv
        (lead, sample): the aligned beat and the template.
    seen, weight
        (lead,): the template's number of beats, and the weight in the mean.
    out
        (lead,), written: each lead's own distance, or −1 without one.
    """
    total = weights = 0.0
    for lead in range(weight.size):
        own, wanted = load(beat_uv[lead], 0, SHAPE_SAMPLES), load(shape_uv[lead], 0, SHAPE_SAMPLES)
        apart, energy = sum_of((own - wanted) * (own - wanted)), sum_of(own * own + wanted * wanted)
        own, wanted = _slopes(beat_uv[lead], 2), _slopes(shape_uv[lead], 2)
        slopes_apart = sum_of((own - wanted) * (own - wanted))
        steepness = sum_of(own * own + wanted * wanted)
        out[lead] = -1
        if seen[lead] and weight[lead] and steepness:
            out[lead] = (apart / energy + slopes_apart / steepness) / 2
            total += weight[lead] * out[lead]
            weights += weight[lead]
    return total / weights if weights else 1.0


@inner()
def beat_width(beat_uv: Floats, weight: Floats) -> float:
    """Return a beat's RMS over that of its slope, in working samples.

    Parameters
    ----------
    beat_uv, weight
        (lead, sample), and the (lead,) weights.
    """
    total = weights = 0.0
    for lead in range(weight.size):
        values = load_part(beat_uv[lead], 0, SHAPE_SAMPLES - 1, SHAPE_SAMPLES)
        slopes = _slopes(beat_uv[lead], 1)
        energy, steepness = sum_of(values * values), sum_of(slopes * slopes)
        if energy:
            total += weight[lead] * steepness / energy
            weights += weight[lead]
    return np.sqrt(weights / total) if total else 1.0
