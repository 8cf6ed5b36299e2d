"""Fits a template's marks to each of its beats."""

import numpy as np

from cohort.kernels.arrays import Doubles, Floats, Integers
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.lanes import (
    WIDE,
    filled,
    load,
    load_part,
    store,
    sum_of,
)
from cohort.kernels.products import dot
from cohort.kernels.waves.layout import (
    BEAT_SAMPLE,
    P_END,
    P_ONSET,
    QRS_END,
    QRS_ONSET,
    T_END,
    T_PEAK,
    Q,
)

#: The parts of a beat that move on their own.
P_WAVE, QRS_START, QRS_FINISH, T_WAVE = range(4)
MAX_ITERATIONS = 4
#: The most samples that one lead can ask for in one step.
MAX_STEP_SAMPLES = 3.0
#: A mark needs this many slopes without a gap beyond it, or its wave may have been cut off.
GAP_MARGIN_SAMPLES = 2


@kernel()
def fit_part(
    slopes: Floats,
    at: Integers,
    groups: Integers,
    trust: Floats,
    fine: Floats,
    smooth: Floats,
    weights: Floats,
    starts: Floats,
    stops: Floats,
    max_shift: int,
) -> Floats:
    """Return (2, beat): how many grid samples later and how many times larger a part is than usual.

    The shift is a Gauss-Newton fit to the template that ignores a change of size and a drifting
    baseline.

    Parameters
    ----------
    slopes
        (lead, grid sample): scale 1 in µV a sample.
    at, groups
        (beat,): its grid sample and its template.
    trust, weights
        (lead, beat) and (template, lead): their product is a lead's weight in the fit.
    fine, smooth
        (template, lead, sample): scale 1, and the scale that suits the part.
    starts, stops
        (template,): the part's samples.
    max_shift
        In grid samples.
    """
    n_leads = trust.shape[0]
    out = np.empty((2, at.size), np.float32)
    room = fine.shape[2] + WIDE
    probes = np.empty((n_leads, 2, room), np.float32)
    worth = np.empty((n_leads, 2), np.float32)
    for group in range(starts.size):
        first = size = 0
        if stops[group] > starts[group]:
            first = max(int(starts[group]), 1)
            size = max(min(int(stops[group]) + 1, fine.shape[2] - 1) - first, 0)
        for lead in range(n_leads):
            around = slice(first - 1, first + size + 1)
            _probe(
                fine[group, lead, around], smooth[group, lead, around], probes[lead], worth[lead]
            )
        for beat in range(at.size):
            if groups[beat] != group:
                continue
            lag, shift, scale = 0, 0.0, 1.0
            for _ in range(MAX_ITERATIONS):
                origin = at[beat] - BEAT_SAMPLE + first + lag
                moved = moved_weight = sized = sized_weight = 0.0
                for lead in range(n_leads):
                    steps = ratios = filled(0, WIDE)
                    for i in range(0, size, WIDE):
                        own = load_part(slopes[lead], origin + i, size - i, WIDE)
                        steps += own * load(probes, 2 * lead * room + i, WIDE)
                        ratios += own * load(probes, (2 * lead + 1) * room + i, WIDE)
                    step, ratio = sum_of(steps) / worth[lead, 0], sum_of(ratios) / worth[lead, 1]
                    weight = weights[group, lead] * trust[lead, beat]
                    if worth[lead, 0] > 0 and worth[lead, 1] > 0 and step == step:
                        moved += (
                            weight
                            * worth[lead, 0]
                            * min(max(step, -MAX_STEP_SAMPLES), MAX_STEP_SAMPLES)
                        )
                        moved_weight += weight * worth[lead, 0]
                        sized += weight * worth[lead, 1] * ratio
                        sized_weight += weight * worth[lead, 1]
                if not moved_weight > 0:
                    break
                shift = min(max(lag + moved / moved_weight, -max_shift), max_shift)
                scale = sized / sized_weight
                if abs(shift - lag) < 0.6:
                    break
                lag = int(np.floor(shift + 0.5))
            out[0, beat], out[1, beat] = shift, scale
    return out


@inner(fastmath={"reassoc", "arcp"})
def _probe(fine: Floats, smooth: Floats, probes: Floats, worth: Floats) -> None:
    """Write the filters that read a beat's delay and size, and their answers to one unit of it."""
    size = fine.size - 2
    delay, extent = probes[0], probes[1]
    taper_sum = delay_sum = extent_sum = np.float32(0.0)
    for i in range(size):
        taper = np.float32((i + 1) * (size - i))
        taper_sum += taper
        delay_sum += taper * (smooth[i] - smooth[i + 2])
        extent_sum += taper * smooth[i + 1]
    delay_of_size = extent_of_size = np.float32(0.0)
    for i in range(size):
        taper = np.float32((i + 1) * (size - i)) / taper_sum
        delay[i] = taper * (smooth[i] - smooth[i + 2] - delay_sum / taper_sum)
        extent[i] = taper * (smooth[i + 1] - extent_sum / taper_sum)
        delay_of_size += delay[i] * fine[i + 1]
        extent_of_size += extent[i] * fine[i + 1]
    answer = np.float32(0.0)
    for i in range(size):
        delay[i] -= extent[i] * (delay_of_size / extent_of_size)
        answer += delay[i] * (fine[i] - fine[i + 2])
    store(delay, size, filled(0, WIDE))
    store(extent, size, filled(0, WIDE))
    worth[0], worth[1] = answer / 2, extent_of_size


@kernel()
def place_marks(
    slopes: Floats,
    rows: Integers,
    grid_hz: float,
    first: int,
    at: Integers,
    groups: Integers,
    marks: Floats,
    shifts: Floats,
    out_s: Doubles,
) -> None:
    """Give each beat its template's marks, moved by its own shifts.

    A wave is left out where the lead has a gap in it, and the whole beat where the QRS is cut off
    or flat.

    Parameters
    ----------
    slopes, rows
        (signal, grid sample) scale 1, and the (lead,) row of it that shows each lead's gaps.
    grid_hz, first
        The grid's rate, and the sample at which ``slopes`` begins.
    at, groups
        (beat,): its sample in ``slopes``, and its template.
    marks, shifts
        (template, lead, mark) and (part, beat), in grid samples. NaN is an absent wave or part.
    out_s
        (mark, lead, beat), written.
    """
    for lead in range(rows.size):
        for beat in range(at.size):
            own, origin = marks[groups[beat], lead], at[beat] - BEAT_SAMPLE
            around = slopes[rows[lead], origin - BEAT_SAMPLE :]
            onset = np.float64(own[QRS_ONSET]) + shifts[QRS_START, beat]
            end = max(np.float64(own[QRS_END]) + shifts[QRS_FINISH, beat], onset + 2)
            if not _is_whole(around, onset, end):
                continue
            zero = first + origin
            out_s[QRS_ONSET, lead, beat] = (zero + onset) / grid_hz
            out_s[QRS_END, lead, beat] = (zero + end) / grid_hz
            for mark in range(Q, QRS_END):
                share = (own[mark] - own[QRS_ONSET]) / (own[QRS_END] - own[QRS_ONSET])
                out_s[mark, lead, beat] = (zero + onset + share * (end - onset)) / grid_hz
            shift = np.float64(shifts[P_WAVE, beat])
            if own[P_END] + shift > onset:
                shift = onset - own[P_END] - 0.25
            if _is_whole(around, own[P_ONSET] + shift, own[P_END] + shift):
                for mark in range(P_ONSET, QRS_ONSET):
                    out_s[mark, lead, beat] = (zero + own[mark] + shift) / grid_hz
            shift = np.float64(shifts[T_WAVE, beat])
            for mark in range(T_PEAK, T_END + 1):
                if _is_whole(around, end, own[mark] + shift):
                    out_s[mark, lead, beat] = (zero + own[mark] + shift) / grid_hz
                else:
                    break


@inner()
def _is_whole(slopes: Floats, start: float, stop: float) -> bool:
    """Whether the lead has no gap and is not flat. Sample 0 of the template is ``BEAT_SAMPLE``."""
    if not start < stop:
        return False
    part = slopes[
        BEAT_SAMPLE + int(start) - GAP_MARGIN_SAMPLES + 1 : BEAT_SAMPLE
        + int(stop)
        + GAP_MARGIN_SAMPLES
    ]
    return dot(part, part) > 0
