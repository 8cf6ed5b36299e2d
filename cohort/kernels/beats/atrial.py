"""What the atria do between the QRS complexes: a wave before each, or waves of their own."""

from typing import Any

import numpy as np

from cohort.kernels.arrays import Doubles, Floats, Integers
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.lanes import (
    WIDE,
    filled,
    load,
    load_part,
    places,
    store,
    sum_of,
    where_less,
)
from cohort.kernels.medians import insert_sorted

#: A QRS complex reaches as far as the strength stays above this share of its peak, within limits.
QRS_SHARE, QRS_REACH_S = 0.35, (0.07, 0.13)
#: The P wave is sought in this many working samples before the QRS complex: about 0.2 s.
P_SAMPLES = 24
#: A beat is compared with those of its family among this many before it.
EARLIER_BEATS = 5
#: Flutter waves repeat at 190 to 370 a minute.
FLUTTER_CYCLE_S = (0.16, 0.31)
#: Their period is judged over this many beats on each side.
FLUTTER_BEATS = 8
#: Flutter may show in only a few leads.
FLUTTER_LEADS = 3
#: The share of a cycle that each beat must leave free to compare: at all, and amply.
LEAST_OVERLAP, AMPLE_OVERLAP = 0.1, 0.4
#: Beats are steady if all but two intervals lie within this ratio.
STEADY_RATIO = 1.12
#: What the likeness of the typical lead, and of the best ones, loses where P may echo T.
TYPICAL_DISCOUNT, BEST_DISCOUNT = 0.05, 0.12


@inner()
def _qrs_reach(curve: Floats, at: int, step: int, adult_hz: float) -> int:
    reach = int(QRS_REACH_S[0] * adult_hz + 0.5)
    while reach < QRS_REACH_S[1] * adult_hz and 0 <= at + step * reach < curve.size:
        if curve[at + step * reach] < QRS_SHARE * curve[at]:
            break
        reach += 1
    return reach


@kernel()
def p_wave_likeness(
    smooth_uv: Floats,
    curve: Floats,
    place: Doubles,
    family: Integers,
    adult_hz: float,
    out: Floats,
) -> None:
    """Correlate the slopes before each QRS complex with those before earlier ones of its family.

    Parameters
    ----------
    smooth_uv, curve
        (lead, working sample) leads, and their (working sample,) QRS strength.
    place, family
        (beat,): the aligned working sample, and the family of shape.
    adult_hz
        Working samples in an adult's second.
    out
        (beat, lead) correlations for the last beats, left alone where a lead has nothing to
        compare.
    """
    for row in range(out.shape[0]):
        beat = place.size - out.shape[0] + row
        peak = min(max(int(place[beat] + 0.5), 0), curve.size - 1)
        lead_in = _qrs_reach(curve, peak, -1, adult_hz) + P_SAMPLES + 3
        for lead in range(out.shape[1]):
            usual = own = filled(0, WIDE)
            for other in range(max(beat - EARLIER_BEATS, 0), beat + 1):
                start = place[other] - lead_in
                if family[other] == family[beat] and start >= 0:
                    early = _p_slopes(smooth_uv[lead], int(start))
                    late = _p_slopes(smooth_uv[lead], int(start) + 1)
                    slopes = early + (start - int(start)) * (late - early)
                    if other == beat:
                        own = slopes
                    else:
                        usual += slopes
            usual, own = _centred(usual), _centred(own)
            usual_energy, own_energy = sum_of(usual * usual), sum_of(own * own)
            if usual_energy > 0 and own_energy > 0:
                out[row, lead] = sum_of(usual * own) / np.sqrt(usual_energy) / np.sqrt(own_energy)


@inner()
def _p_slopes(lead_uv: Floats, first: int) -> Any:
    later = load_part(lead_uv, first + 3, P_SAMPLES, WIDE)
    return later - load_part(lead_uv, first, P_SAMPLES, WIDE)


@inner()
def _centred(slopes: Any) -> Any:
    return where_less(places(WIDE), P_SAMPLES, slopes - sum_of(slopes) / P_SAMPLES, 0)


def flutter_likeness(
    smooth_uv: Floats, curve: Floats, at: Integers, adult_hz: float
) -> tuple[Floats, Floats]:
    """Measure how well the signal between the QRS complexes repeats at the rate of atrial flutter.

    Parameters
    ----------
    smooth_uv, curve
        (lead, working sample) leads, and their (working sample,) QRS strength.
    at
        (beat,) working samples.
    adult_hz
        Working samples in an adult's second.

    Returns
    -------
    (beat,) autocorrelations of the slopes in the best few leads, and their lags in working samples.
    """
    shortest, longest = (round(s * adult_hz) for s in FLUTTER_CYCLE_S)
    sums = np.zeros((at.size + 1, 2, len(smooth_uv), longest - shortest + 1))
    pairs = np.zeros((at.size + 1, sums.shape[3]))
    _lagged_sums(smooth_uv, curve, at, adult_hz, shortest, sums, pairs)
    likeness, cycle = np.zeros((2, at.size), np.float32)
    _best_cycles(sums, pairs, at, shortest, likeness, cycle)
    return likeness, cycle


@kernel()
def _lagged_sums(
    smooth_uv: Floats,
    curve: Floats,
    at: Integers,
    adult_hz: float,
    shortest: int,
    sums: Doubles,
    pairs: Doubles,
) -> None:
    """Accumulate, beat by beat, the products, energies and number of slopes a lag apart."""
    n, n_lags = curve.size, sums.shape[3]
    outside = np.zeros(n + shortest + n_lags + WIDE, np.float32)
    slope, found = np.zeros(outside.size, np.float32), np.empty(2 * WIDE, np.float32)
    for i in range(2, n - 2):
        outside[i] = 1
    for peak in at:
        first = max(peak - _qrs_reach(curve, peak, -1, adult_hz), 0)
        for i in range(first, min(peak + _qrs_reach(curve, peak, 1, adult_hz) + 1, n)):
            outside[i] = 0
    # A last round on the flags alone counts the pairs.
    for lead in range(smooth_uv.shape[0] + 1):
        is_lead = lead < smooth_uv.shape[0]
        if is_lead:
            x, later_uv, own, counts = smooth_uv[lead], smooth_uv[lead, 4:], slope[2:], outside[2:]
            for i in range(later_uv.size):
                own[i] = counts[i] * (later_uv[i] - x[i])
        for beat in range(at.size):
            stop = min(at[beat + 1] if beat + 1 < at.size else n, at[beat] + int(2 * adult_hz))
            for low in range(0, n_lags, WIDE):
                values = slope if is_lead else outside
                _lagged_products(values, outside, at[beat], stop, shortest + low, found)
                for k in range(min(WIDE, n_lags - low)):
                    lag, energy = low + k, found[WIDE + k]
                    if is_lead:
                        sums[beat + 1, 0, lead, lag] = sums[beat, 0, lead, lag] + 2 * found[k]
                        sums[beat + 1, 1, lead, lag] = sums[beat, 1, lead, lag] + energy
                    else:
                        pairs[beat + 1, lag] = pairs[beat, lag] + 2 * found[k]


@inner()
def _lagged_products(
    slope: Floats, outside: Floats, first: int, stop: int, lag: int, out: Floats
) -> None:
    """Write the products at some lags, then their energies, from every second slope."""
    products = energies = filled(0, WIDE)
    for i in range(first, stop, 2):
        if outside[np.uint64(i)]:
            own, later = slope[np.uint64(i)], load(slope, i + lag, WIDE)
            products += own * later
            energies += own * own * load(outside, i + lag, WIDE) + later * later
    store(out, 0, products)
    store(out, WIDE, energies)


@kernel()
def _best_cycles(
    sums: Doubles,
    pairs: Doubles,
    at: Integers,
    shortest: int,
    likeness: Floats,
    cycle: Floats,
) -> None:
    """In a steady tachycardia, P follows T by half an interval, as 2:1 flutter waves would.

    The two look alike in a few leads at most, so there the typical lead must repeat as well.
    """
    n, n_leads, n_lags = at.size, sums.shape[2], sums.shape[3]
    best, by_lead = np.empty((min(FLUTTER_LEADS, (n_leads + 1) // 2), n_lags)), np.empty(n_leads)
    values, left = np.empty((n_leads, n_lags)), np.empty(n_lags)
    first = stop = 0
    for beat in range(n):
        earlier = first, stop
        first = max(min(beat - FLUTTER_BEATS, n - 2 * FLUTTER_BEATS - 1), 0)
        stop = min(first + 2 * FLUTTER_BEATS + 1, n)
        if (first, stop) == earlier:
            likeness[beat], cycle[beat] = likeness[beat - 1], cycle[beat - 1]
            continue
        for lead in range(n_leads):
            for lag in range(n_lags):
                energy = sums[stop, 1, lead, lag] - sums[first, 1, lead, lag] + 1e-30
                product = sums[stop, 0, lead, lag] - sums[first, 0, lead, lag]
                values[lead, lag] = left[lag] = product / energy
            for k in range(best.shape[0]):
                for lag in range(n_lags):
                    held = best[k, lag] if lead else 0.0
                    best[k, lag], left[lag] = max(held, left[lag]), min(held, left[lag])
        chosen, chosen_overlap = 0, 0.0
        for lag in range(n_lags):
            overlap = (pairs[stop, lag] - pairs[first, lag]) / (stop - first) / (shortest + lag)
            mean = 0.0
            for k in range(best.shape[0]):
                mean += best[k, lag]
            mean /= best.shape[0]
            if overlap >= LEAST_OVERLAP and mean > likeness[beat]:
                likeness[beat], cycle[beat] = mean, shortest + lag
                chosen, chosen_overlap = lag, overlap
        if likeness[beat] > 0.5 and _is_steady(at[first:stop], 2.5 * cycle[beat]):
            for lead in range(n_leads):
                insert_sorted(by_lead, lead, values[lead, chosen])
            in_best = likeness[beat] - BEST_DISCOUNT if chosen_overlap >= AMPLE_OVERLAP else 0.0
            likeness[beat] = max(by_lead[n_leads // 2] - TYPICAL_DISCOUNT, in_best)


@inner()
def _is_steady(at: Integers, longest_rr: float) -> bool:
    """Whether all intervals but two lie close above one of them, which is short enough."""
    for low in range(1, at.size):
        rr, n_close = at[low] - at[low - 1], 0
        for i in range(1, at.size):
            n_close += rr <= at[i] - at[i - 1] <= STEADY_RATIO * rr
        if rr < longest_rr and n_close >= at.size - 3:
            return True
    return False
