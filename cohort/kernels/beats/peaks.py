"""Chooses the peaks of the strength curve that are beats, by their height and their rhythm."""

from typing import NamedTuple

import numpy as np

from cohort.kernels.arrays import Doubles, Floats, Integers
from cohort.kernels.beats.fast_trains import in_fast_train
from cohort.kernels.beats.strength import Strength
from cohort.kernels.compiled import kernel
from cohort.kernels.medians import running_quantile

MIN_STRENGTH = 0.08
PEAK_REACH_S = 0.06
FIRST_THRESHOLD = 0.3
MIN_THRESHOLD = 0.09
MAX_THRESHOLD = 0.7
#: A peak this soon after a beat may be its T wave, unless it has this share of its height.
#: The first search, which knows nothing of the clutter, asks for more.
T_WAVE_S, T_WAVE_SHARE, FIRST_T_WAVE_SHARE = 0.42, 0.35, 0.55
#: A tall T wave lies this long after its QRS complex, and has under this share of its sharpness.
TALL_T_S, BLUNT_SHARE = (0.18, 0.39), 0.62
TALL_STRENGTH = 0.4
P_WAVE_S, P_WAVE_SHARE = 0.30, 0.4
#: An interval under this time, and under this share of the longer ones around, is suspect.
EARLY_S, EARLY_SHARE, EARLY_COST_PER_S = 0.36, 0.575, 7.5
#: The most that a squared log ratio of intervals counts, so that a pause stays a pause.
MAX_RHYTHM_COST = 0.8
#: A fast rhythm may dip to this share of the shortest interval, so that one at the limit is whole.
FAST_RR_SHARE = 0.8
MAX_RR_S = 3.0
CONTEXT_BEATS = 6


class _Context(NamedTuple):
    """What is expected at each peak. Intervals are in working samples."""

    threshold: Floats
    rhythm_weight: Floats
    """How much the rhythm counts against the height."""
    short_rr: Floats
    long_rr: Floats
    """The range of usual intervals, which in bigeminy holds both of its intervals."""
    early_rr: Floats


def choose_peaks(
    smooth_uv: Floats, strength: Strength, block: int, adult_hz: float, shortest_rr: float
) -> Integers:
    """Return the (beat,) working samples, after up to three searches that each learn from the last.

    A clean signal is judged by height alone, so any rhythm passes. The taller the rejected peaks
    are, the higher the threshold and the more an even rhythm counts.

    Parameters
    ----------
    smooth_uv, strength
        (lead, working sample) leads, and their joint QRS strength.
    block, adult_hz, shortest_rr
        The working samples in a block, in an adult's second and in the shortest interval.
    """
    reach = max(int(PEAK_REACH_S * adult_hz), 1)
    at = np.empty(strength.curve.size // reach + 1, np.int64)
    at = at[: _local_maxima(strength.curve, reach, at)]
    height, floor = strength.curve[at], strength.floor[at // block]
    sharpness = np.empty_like(height)
    _sharpness(smooth_uv, strength.trust, at, block, reach, sharpness)
    _lower_t_waves(at / adult_hz, height, sharpness)
    is_fast = in_fast_train(smooth_uv, strength.trust, at, height, block, reach, EARLY_S * adult_hz)
    shortest = np.where(is_fast, FAST_RR_SHARE * shortest_rr, shortest_rr)
    context = _first_context(height, sharpness, floor, min(EARLY_S * adult_hz, 1.6 * shortest_rr))
    context.early_rr[is_fast] = 0
    chosen = _best_sequence(at, height, context, adult_hz, shortest, FIRST_T_WAVE_SHARE)
    for _ in range(2):
        if chosen.size < 4:
            break
        context, earlier = _learn_context(at, height, floor, chosen, adult_hz), chosen
        context.early_rr[is_fast] = context.rhythm_weight[is_fast] = 0
        chosen = _best_sequence(at, height, context, adult_hz, shortest, T_WAVE_SHARE)
        if chosen.tobytes() == earlier.tobytes():
            break
    return at[chosen]


@kernel()
def _local_maxima(curve: Floats, reach: int, out: Integers) -> int:
    count = 0
    for i in range(curve.size):
        if curve[i] >= MIN_STRENGTH:
            for k in range(1, reach + 1):
                if i + k < curve.size and curve[i + k] > curve[i]:
                    break
                if i >= k and curve[i - k] >= curve[i]:
                    break
            else:
                out[count] = i
                count += 1
    return count


@kernel(fastmath=True)
def _sharpness(
    smooth_uv: Floats, trust: Floats, at: Integers, block: int, reach: int, out: Floats
) -> None:
    """Write the RMS of the second difference over that of the first, around each peak."""
    for j in range(at.size):
        total = weights = 1e-12
        for lead in range(smooth_uv.shape[0]):
            near = smooth_uv[lead, max(at[j] - reach - 1, 0) : at[j] + reach + 2]
            bends = slopes = np.float32(0)
            for i in range(near.size - 2):
                bends += (near[i] - near[i + 1] - near[i + 1] + near[i + 2]) ** 2
                slopes += (near[i + 1] - near[i]) ** 2
            if slopes > 0:
                total += trust[lead, at[j] // block] * bends / slopes
                weights += trust[lead, at[j] // block]
        out[j] = np.sqrt(total / weights)


@kernel()
def _best_sequence(
    at: Integers,
    height: Floats,
    context: _Context,
    adult_hz: float,
    shortest_rr: Doubles,
    t_wave_share: float,
) -> Integers:
    """Return the peaks with the greatest total of log heights less interval costs (Viterbi)."""
    best, before = np.empty(at.size), np.empty(at.size, np.int64)
    link = MAX_RR_S * adult_hz
    settled, far, far_best, last = 0, -1, 0.0, -1
    for j in range(at.size):
        while at[j] - at[settled] > link:
            if best[settled] > far_best:
                far, far_best = settled, best[settled]
            settled += 1
        rhythm_weight, short_rr, long_rr = (
            context.rhythm_weight[j],
            context.short_rr[j],
            context.long_rr[j],
        )
        top = far_best - (rhythm_weight * MAX_RHYTHM_COST if at[j] > long_rr else 0.0)
        before[j] = far
        for i in range(settled, j):
            rr, score = at[j] - at[i], best[i]
            if rr < shortest_rr[j] or score <= top:
                continue
            ratio = height[j] / height[i]
            if rr < T_WAVE_S * adult_hz and ratio < t_wave_share:
                score -= 2 * np.log(t_wave_share / ratio)
            if rr < P_WAVE_S * adult_hz and ratio * P_WAVE_SHARE > 1:
                score -= 2 * np.log(ratio * P_WAVE_SHARE)
            score -= EARLY_COST_PER_S * max(context.early_rr[j] - rr, 0.0) / adult_hz
            if rhythm_weight:
                usual_rr = min(max(rr, short_rr), long_rr)
                score -= rhythm_weight * min(np.log(rr / usual_rr) ** 2, MAX_RHYTHM_COST)
            if score > top:
                top, before[j] = score, i
        best[j] = top + np.log(min(height[j], 1.5) / context.threshold[j]) + 0.05 * height[j]
        if best[j] > (best[last] if last >= 0 else 0.0):
            last = j
    chosen, first = np.empty(at.size, np.int64), at.size
    while last >= 0:
        first -= 1
        chosen[first], last = last, before[last]
    return chosen[first:]


def _lower_t_waves(at_s: Doubles, height: Floats, sharpness: Floats) -> None:
    """Lower the tall, blunt peaks that follow nearly every sharp one, as ectopic beats do not."""
    tall = np.flatnonzero(height > TALL_STRENGTH)
    delay_s, share = at_s[tall[1:]] - at_s[tall[:-1]], sharpness[tall[1:]] / sharpness[tall[:-1]]
    is_t_wave = (share < BLUNT_SHARE) & (delay_s > TALL_T_S[0]) & (delay_s < TALL_T_S[1])
    if is_t_wave.any():
        is_t_wave &= running_quantile(is_t_wave.astype(np.float32), 8, 0.7) > 0
        height[tall[1:][is_t_wave]] *= share[is_t_wave] ** 2


def _first_context(height: Floats, sharpness: Floats, floor: Floats, early_rr: float) -> _Context:
    """Expect no rhythm. Ask less of a clear, sharp peak: a small beat between tall ectopic ones."""
    tall_sharpness = running_quantile(np.where(height > TALL_STRENGTH, sharpness, np.nan), 8, 0.5)
    is_sharp = (sharpness > 1.15 * tall_sharpness) & (height > 5 * floor)
    threshold = FIRST_THRESHOLD + floor
    threshold[is_sharp] /= 2
    none = np.zeros_like(height)
    return _Context(np.minimum(threshold, MAX_THRESHOLD), none, none, none, none + early_rr)


def _learn_context(
    at: Integers, height: Floats, floor: Floats, chosen: Integers, adult_hz: float
) -> _Context:
    """Learn from the chosen peaks' intervals and their clutter: the tallest peak between two."""
    rejected = height.copy()
    rejected[chosen] = 0
    rr = (at[chosen[1:]] - at[chosen[:-1]]).astype(np.float32)
    interval = chosen[1:-1].searchsorted(np.arange(at.size), "right")
    clutter = np.maximum.reduceat(rejected, chosen)[:-1]
    clutter = running_quantile(clutter, CONTEXT_BEATS, 0.7)[interval]
    long_rr = running_quantile(rr, CONTEXT_BEATS, 0.7)[interval]
    return _Context(
        threshold=np.minimum(MIN_THRESHOLD + 0.5 * clutter + floor, MAX_THRESHOLD),
        rhythm_weight=0.1 + 2 * np.minimum(clutter, 0.6),
        short_rr=running_quantile(rr, CONTEXT_BEATS, 0.4)[interval],
        long_rr=long_rr,
        early_rr=np.minimum(EARLY_SHARE * long_rr, EARLY_S * adult_hz),
    )
