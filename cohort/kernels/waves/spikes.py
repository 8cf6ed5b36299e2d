"""Pacing spikes, which are neither part of the QRS complex nor a slope to be fitted."""

from typing import Any

import numpy as np

from cohort.kernels.arrays import ZERO, Flags, Floats
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.lanes import (
    NARROW,
    filled,
    greater,
    lesser,
    load_part,
    magnitude,
    sum_of,
    where_less,
)
from cohort.kernels.waves.layout import BEAT_SAMPLE

#: Spikes are sought in a template up to this many samples after its beat's time.
LAST_SPIKE_SAMPLES = 20
#: This near to the time of a beat that is not paced, a narrow deflection is its own R or S.
OWN_PEAK_SAMPLES = 4
#: A template's spike stands this high against the slopes beside it, plus a share of the QRS slope.
TEMPLATE_SHARPNESS = 0.8
TEMPLATE_SHARE = 0.18
#: The slopes of this many samples before it count too, which spares a notch within the complex.
QUIET_SAMPLES, QUIET_WEIGHT = 10, 0.7
#: In a single beat, a spike rises and falls within this time each way...
SPIKE_HALF_S = 0.003
#: ...by this many times what the signal does in as long on both sides.
BEAT_SHARPNESS = 1.5
#: At lower rates a narrow R wave has the shape of a spike.
MIN_RATE_HZ = 200.0


@inner()
def _apex(rise: float, fall: float) -> float:
    """Return the height of a peak or trough from its two sides, or less than 0 on a slope."""
    return max(min(rise, fall), -max(rise, fall))


@kernel()
def level_spikes(fine: Floats, sizes: Floats, votes: Floats, paced: Flags) -> bool:
    """Level each deflection under 16 ms that a template's leads share. Return whether any was.

    Parameters
    ----------
    fine
        (template, lead, sample): scale 1 in µV a sample, which is changed.
    sizes, votes
        (template, lead), as ``weigh_leads`` gives them.
    paced
        (template,).
    """
    count, found = BEAT_SAMPLE + LAST_SPIKE_SAMPLES, False
    excess = np.empty(count, np.float32)
    for template in range(fine.shape[0]):
        for i in range(count):
            excess[i] = 0.0
        for lead in range(votes.shape[1]):
            if not sizes[template, lead] > 0:
                continue
            d, vote = fine[template, lead], votes[template, lead]
            per_size = vote / sizes[template, lead]
            for i in range(QUIET_SAMPLES, count):
                apex = max(_apex(d[i + 3] + d[i + 4], -d[i + 5] - d[i + 6]), ZERO)
                beside = abs(d[i + 1] + d[i + 2]) + abs(d[i + 7] + d[i + 8])
                for k in range(0, QUIET_SAMPLES, 2):
                    beside += np.float32(QUIET_WEIGHT) * abs(d[i - k] + d[i - k - 1])
                excess[i] += per_size * (apex - np.float32(TEMPLATE_SHARPNESS) * beside)
                excess[i] -= vote * np.float32(TEMPLATE_SHARE)
        for i in range(1, count - 1):
            is_peak = not paced[template] and abs(i + 5 - BEAT_SAMPLE) <= OWN_PEAK_SAMPLES
            if excess[i] > 0 and excess[i - 1] <= excess[i] > excess[i + 1] and not is_peak:
                found = True
                for lead in range(fine.shape[1]):
                    d = fine[template, lead]
                    for k in range(i + 2, i + 8):
                        d[k] = (d[i + 1] + d[i + 8]) / 2
    return found


@inner()
def _excess(x: Floats, first: int, half: int) -> float:
    """Return how far the middle of five samples, ``half`` apart, stands out as a spike."""
    at, step = np.uint64(first), np.uint64(half)
    before, left, middle = x[at], x[at + step], x[at + step + step]
    right, after = x[at + step + step + step], x[at + step + step + step + step]
    beside = abs(left - before) + abs(after - right)
    return _apex(middle - left, middle - right) - np.float32(BEAT_SHARPNESS) * beside


@inner()
def _excesses(x: Floats, first: int, count: int, half: int) -> Any:
    """Do as ``_excess`` does, from each of up to ``count`` samples."""
    left = load_part(x, first + half, count, NARROW)
    middle = load_part(x, first + 2 * half, count, NARROW)
    right = load_part(x, first + 3 * half, count, NARROW)
    beside = magnitude(left - load_part(x, first, count, NARROW))
    beside += magnitude(load_part(x, first + 4 * half, count, NARROW) - right)
    apex = greater(middle - greater(left, right), lesser(left, right) - middle)
    return apex - BEAT_SHARPNESS * beside


@inner()
def bridge_spike(lead_uv: Floats, first: int, last: int, fs_hz: float, least_share: float) -> None:
    """Replace the sharpest spike between two samples with a line.

    Parameters
    ----------
    lead_uv, fs_hz
        (sample,), which is changed, and its samples in an adult's second.
    first, last
        The samples to search.
    least_share
        A spike must be this share of their range.
    """
    half = int(SPIKE_HALF_S * fs_hz + 0.5)
    if fs_hz < MIN_RATE_HZ or first < 3 * half or last + 3 * half >= lead_uv.size:
        return
    x = lead_uv[first - 2 * half :]
    left, middle, right = x[half:], x[2 * half :], x[3 * half :]
    # Few beats have a spike. A rough range rules the others out, in lanes.
    high, low, sharp = middle[0], middle[0], filled(0, NARROW)
    for i in range(0, last - first + 1, 8):
        high, low = max(high, middle[i]), min(low, middle[i])
    least = np.float32(0.99 * least_share * (high - low))
    for i in range(0, last - first + 1, NARROW):
        sharp += where_less(least, _excesses(x, i, last - first + 1 - i, half), 1, 0)
    best, at = ZERO, 0
    for i in range(last - first + 1 if sum_of(sharp) else 0):
        high, low = max(high, middle[i]), min(low, middle[i])
        if _excess(x, i, half) > best:
            best, at = _excess(x, i, half), i
    if best > least_share * (high - low):
        for k in range(1, 2 * half):
            left[at + k] = left[at] + (right[at] - left[at]) * k / (2 * half)
