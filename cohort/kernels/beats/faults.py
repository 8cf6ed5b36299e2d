"""Faults that show in one lead's own samples: gaps, flat runs, clipping, spikes and mains."""

from typing import Any

import numpy as np

from cohort.kernels.arrays import ZERO, Flags, Floats, Integers
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.lanes import (
    WIDE,
    filled,
    greater,
    highest,
    lesser,
    load,
    load_part,
    magnitude,
    places,
    sum_of,
    where_less,
)
from cohort.kernels.products import dot

#: Kinds of event. A still run is constant, but brief and gentle enough to be a quiet baseline.
GAP, FLAT, CLIPPED, STILL, SPIKE, OVERFLOW = range(6)
#: Rows of a lead's block statistics.
LOW, HIGH, MEAN, ROUGHNESS, SHARPEST, MAINS = range(6)

STILL_S = 0.2
ABRUPT_SHARE = 0.05
CLIPPED_S = 0.006
#: A briefer run is chance, unless another within SAME_LIMIT_S has the very same value.
SURELY_CLIPPED_S = 0.03
SAME_LIMIT_S = 5.0
SPIKE_RISE_S = 0.002
SPIKE_WIDTH_S = 0.010
SPIKE_MIN_HZ = 200.0
#: A spike is this many times the block's roughness, and this share of its range.
SPIKE_SHARPNESS = 6.0
SPIKE_SHARE = 0.15
#: It is also this share of the widest range within a second, which holds a QRS complex.
SPIKE_WIDER_SHARE = 0.05
#: Longer holes are not bridged by a line, as their far end may lie outside the window.
BRIDGE_S = 1.0
#: Five running sums of this width still fit the processor's registers.
_LANES = 16

#: Rows of kind, start and stop. Each finder fills the first rows, and returns how many.
Events = Integers


@kernel()
def find_holes(lead_uv: Floats, adult_hz: float, flat_samples: int, out: Events) -> int:
    """Find the runs of missing or of equal samples, and return their number.

    Parameters
    ----------
    lead_uv, adult_hz
        (sample,) as recorded, and its samples in an adult's second.
    flat_samples
        A constant run this long is flat, however gently it begins.
    out
        (event, 3), written: kind, start and stop in samples.
    """
    n, shortest = lead_uv.size, max(int(STILL_S * adult_hz), 4)
    count = stop = 0
    for probe in range(0, n, 1 if np.isnan(dot(lead_uv, lead_uv)) else shortest // 2):
        if probe < stop:
            continue
        value, start, stop, kind = lead_uv[probe], probe, probe + 1, GAP
        if value != value:
            while stop < n and lead_uv[stop] != lead_uv[stop]:
                stop += 1
        else:
            while start > 0 and lead_uv[start - 1] == value:
                start -= 1
            while stop < n and lead_uv[stop] == value:
                stop += 1
            if stop - start < shortest:
                continue
            is_long = stop - start >= min(flat_samples, n)
            kind = FLAT if is_long or _is_abrupt(lead_uv, start, stop, adult_hz) else STILL
        out[count, 0], out[count, 1], out[count, 2] = kind, start, stop
        count += 1
    return count


@inner()
def _is_abrupt(lead_uv: Floats, start: int, stop: int, adult_hz: float) -> bool:
    """Whether the lead jumps into or out of a constant run, as no wave does."""
    widest, jump = 0.0, 0.0
    for i in range(max(start - int(adult_hz), 0), min(stop + int(adult_hz), lead_uv.size)):
        if abs(lead_uv[i] - lead_uv[start]) > widest:
            widest = abs(lead_uv[i] - lead_uv[start])
    for outward in range(-1, 2, 2):
        edge = stop if outward > 0 else start - 1
        if 0 <= edge + outward < lead_uv.size:
            step = abs(lead_uv[edge] - lead_uv[start])
            if step > 2 * abs(lead_uv[edge + outward] - lead_uv[edge]) and step > jump:
                jump = step
    least = min(3 * _quantum(lead_uv, start, stop), widest / 2)
    return jump > least and jump > ABRUPT_SHARE * widest


@inner()
def _quantum(lead_uv: Floats, start: int, stop: int) -> float:
    """Return the smallest step near a span. In a coarsely stored lead, one step means nothing."""
    quantum = np.inf
    for i in range(max(start - 100, 1), min(stop + 100, lead_uv.size)):
        step = abs(lead_uv[i] - lead_uv[i - 1])
        if 0 < step < quantum:
            quantum = step
    return quantum


def bridged(lead_uv: Floats, adult_hz: float, events: Events) -> Floats:
    """Return a lead with its faults filled from their neighbours, leaving no step.

    Parameters
    ----------
    lead_uv, adult_hz
        (sample,), and its samples in an adult's second.
    events
        (event, 3) in order: kind, start and stop in samples.
    """
    if events.size:
        lead_uv = lead_uv.copy()
        _bridge(lead_uv, adult_hz, events)
    return lead_uv


@kernel()
def _bridge(lead_uv: Floats, adult_hz: float, events: Events) -> None:
    n, k = lead_uv.size, 0
    while k < events.shape[0]:
        start, stop = events[k, 1], events[k, 2]
        k += 1
        while k < events.shape[0] and events[k, 1] <= stop:
            stop = events[k, 2]
            k += 1
        after = lead_uv[stop] if stop < n else lead_uv[start - 1] if start else np.float32(0)
        before = lead_uv[start - 1] if start else after
        is_long = stop - start > BRIDGE_S * adult_hz
        for i in range(start, stop):
            share = (i - start + 1) / (stop - start + 1)
            if is_long:
                lead_uv[i] = before if share < 0.5 else after
            else:
                lead_uv[i] = before + share * (after - before)


@kernel()
def block_statistics(lead_uv: Floats, adult_hz: float, mains: Floats, out: Floats) -> None:
    """Measure each block's range, mean, second differences and mains amplitude, all in µV.

    The last block ends with the lead, so it may overlap the one before.

    Parameters
    ----------
    lead_uv, adult_hz
        (sample,) without NaN, and its samples in an adult's second.
    mains
        (4, sample of a block): tapered cosines and sines of 50 and 60 Hz.
    out
        (statistic, block), written in the rows ``LOW`` to ``MAINS``.
    """
    size, lag = mains.shape[1], max(int(SPIKE_RISE_S * adult_hz + 0.5), 1)
    for b in range(out.shape[1]):
        first = min(b * size, lead_uv.size - size)
        block, origin = lead_uv[first : first + size], lead_uv[first]
        total = cos50 = sin50 = cos60 = sin60 = filled(0, _LANES)
        for at in range(0, size, _LANES):
            rest = size - at
            if rest >= _LANES:
                values, c50 = load(block, at, _LANES) - origin, load(mains, at, _LANES)
                s50, c60 = load(mains, size + at, _LANES), load(mains, 2 * size + at, _LANES)
                s60 = load(mains, 3 * size + at, _LANES)
            else:
                values, c50 = _last(block, at, origin) - origin, _last(mains[0], at, ZERO)
                s50, c60 = _last(mains[1], at, ZERO), _last(mains[2], at, ZERO)
                s60 = _last(mains[3], at, ZERO)
            total, cos50, sin50 = total + values, cos50 + values * c50, sin50 + values * s50
            cos60, sin60 = cos60 + values * c60, sin60 + values * s60
        low = high = _last(block, size // _LANES * _LANES, origin)
        for at in range(0, size - _LANES + 1, _LANES):
            low, high = lesser(low, load(block, at, _LANES)), greater(high, load(block, at, _LANES))
        out[LOW, b], out[HIGH, b] = -highest(low * -1), highest(high)
        out[MEAN, b] = origin + sum_of(total) / size
        out[MAINS, b] = max(_amplitude(cos50, sin50), _amplitude(cos60, sin60))
        rough, sharpest = _bends(lead_uv[max(first - lag, 0) : first + size + lag], lag)
        out[ROUGHNESS, b], out[SHARPEST, b] = rough / size, sharpest


@inner()
def _last(values: Floats, at: int, filler: float) -> Any:
    """Return the few values from ``at`` on, in lanes that end in a filler."""
    rest = values.size - at
    return where_less(places(_LANES), rest, load_part(values, at, rest, _LANES), filler)


@inner()
def _amplitude(cosines: Any, sines: Any) -> float:
    cosine, sine = sum_of(cosines), sum_of(sines)
    return np.sqrt(cosine * cosine + sine * sine)


@inner()
def _bends(around_uv: Floats, lag: int) -> tuple[float, float]:
    """Return the sum and the largest of the sizes of the second differences."""
    count = around_uv.size - 2 * lag
    whole = count // _LANES * _LANES
    before, middle = _last(around_uv[:count], whole, ZERO), _last(around_uv[lag:-lag], whole, ZERO)
    total = largest = magnitude(before - middle - middle + _last(around_uv[2 * lag :], whole, ZERO))
    for at in range(0, whole, _LANES):
        before, middle = load(around_uv, at, _LANES), load(around_uv, at + lag, _LANES)
        bends = magnitude(before - middle - middle + load(around_uv, at + 2 * lag, _LANES))
        total, largest = total + bends, greater(largest, bends)
    return sum_of(total), highest(largest)


@kernel()
def find_spikes(lead_uv: Floats, adult_hz: float, size: int, stats: Floats, out: Events) -> int:
    """Count and list the pulses that leave a quiet level within 2 ms and are back within 10 ms.

    Parameters
    ----------
    lead_uv, adult_hz
        (sample,) without NaN, and its samples in an adult's second.
    size, stats
        The samples in a block, and the result of ``block_statistics``.
    out
        (event, 3), written: kind, start and stop in samples.
    """
    rise = max(int(SPIKE_RISE_S * adult_hz + 0.5), 1)
    quiet, width = 2 * rise, max(int(SPIKE_WIDTH_S * adult_hz + 0.5), 3)
    resume, count = quiet, 0
    for b in range(stats.shape[1] if adult_hz >= SPIKE_MIN_HZ else 0):
        least = max(
            SPIKE_SHARE * (stats[HIGH, b] - stats[LOW, b]), SPIKE_SHARPNESS * stats[ROUGHNESS, b]
        )
        widest = np.float32(0)
        for near in range(max(b - 2, 0), min(b + 3, stats.shape[1])):
            widest = max(widest, stats[HIGH, near] - stats[LOW, near])
        least = max(least, SPIKE_WIDER_SHARE * widest)
        if stats[SHARPEST, b] <= least:
            continue
        i, end = max(b * size - rise, 0) - 1, min((b + 1) * size, lead_uv.size - width - quiet)
        while True:
            i = _next_step(lead_uv, i + 1, end, rise, least)
            if i >= end:
                break
            level = lead_uv[i]
            height = abs(lead_uv[i + rise] - level)
            if i < resume or abs(lead_uv[i - quiet] - level) > 0.3 * height:
                continue
            stop = i + 1
            for j in range(i + 1, i + width + quiet + 1):
                if j <= i + 2 * rise:
                    height = max(height, abs(lead_uv[j] - level))
                if j <= i + rise or abs(lead_uv[j] - level) > 0.3 * height:
                    stop = j + 1
                elif j >= stop + quiet:
                    if height < min(4 * _quantum(lead_uv, i, stop), widest / 2):
                        break
                    out[count, 0], out[count, 1] = SPIKE, max(i + 1 - rise, resume)
                    out[count, 2] = resume = stop + rise
                    count += 1
                    break
    return count


@inner()
def _next_step(lead_uv: Floats, at: int, stop: int, lag: int, least_uv: float) -> int:
    """Return the first sample from which the lead moves by more than so much, or ``stop``."""
    while at + WIDE <= stop:
        if highest(magnitude(load(lead_uv, at + lag, WIDE) - load(lead_uv, at, WIDE))) > least_uv:
            break
        at += WIDE
    while at < stop and abs(lead_uv[at + lag] - lead_uv[at]) <= least_uv:
        at += 1
    return at


@kernel()
def find_spiked_leads(
    signal_uv: Floats, usable: Flags, firsts: Integers, size: int, adult_hz: float, out: Flags
) -> int:
    """Count and flag the leads whose first and last usable beat both hold a spike.

    Parameters
    ----------
    signal_uv, adult_hz
        (lead, sample), and its samples in an adult's second.
    usable, firsts, size
        (lead, beat) flags, the (beat,) first samples, and the samples in a beat.
    out
        (lead,), written.
    """
    no_mains, stats = np.zeros((4, size), np.float32), np.empty((MAINS + 1, 1), np.float32)
    events, piece_uv, count = np.empty((size, 3), np.int64), np.empty(size, np.float32), 0
    for lead in range(out.size):
        for step in range(1, -2, -2):
            beat = 0 if step > 0 else firsts.size - 1
            while 0 <= beat < firsts.size and not usable[lead, beat]:
                beat += step
            out[lead] = 0 <= beat < firsts.size
            if out[lead]:
                source_uv = signal_uv[lead, firsts[beat] :]
                for i in range(size):
                    piece_uv[i] = source_uv[i] if source_uv[i] == source_uv[i] else ZERO
                block_statistics(piece_uv, adult_hz, no_mains, stats)
                out[lead] = find_spikes(piece_uv, adult_hz, size, stats, events) > 0
            if not out[lead]:
                break
        count += out[lead]
    return count


def find_clipping(lead_uv: Floats, adult_hz: float, size: int, stats: Floats, out: Events) -> int:
    """Find the runs at the highest or lowest value around that cut a wave off. Return how many.

    Parameters
    ----------
    lead_uv, adult_hz
        (sample,) as recorded, and its samples in an adult's second.
    size, stats
        The samples in a block, and the ``block_statistics`` of the bridged lead.
    out
        (event, 3), written: kind, start and stop in samples.
    """
    if not (count := _level_tops(lead_uv, adult_hz, size, stats, out)):
        return 0
    tops = out[:count][np.lexsort((out[:count, 1], lead_uv[out[:count, 1]]))]
    recurs = (np.diff(lead_uv[tops[:, 1]]) == 0) & (np.diff(tops[:, 1]) <= SAME_LIMIT_S * adult_hz)
    is_sure = tops[:, 2] - tops[:, 1] >= SURELY_CLIPPED_S * adult_hz
    is_sure[1:] |= recurs
    is_sure[:-1] |= recurs
    count = int(is_sure.sum())
    out[:count] = tops[is_sure]
    return count


@kernel()
def _level_tops(lead_uv: Floats, adult_hz: float, size: int, stats: Floats, out: Events) -> int:
    shortest, n_blocks = max(int(CLIPPED_S * adult_hz + 0.5), 3), stats.shape[1]
    count = stop = 0
    for b in range(n_blocks):
        low, high, mean = stats[LOW, b], stats[HIGH, b], 0.0
        first, last = max(b - 3, 0), min(b + 4, n_blocks)
        for near in range(first, last):
            if abs(near - b) <= 1:
                low, high = min(low, stats[LOW, near]), max(high, stats[HIGH, near])
            mean += stats[MEAN, near] / (last - first)
        if low < stats[LOW, b] and high > stats[HIGH, b]:
            continue
        # Every run of the shortest length holds a probe.
        for probe in range(b * size, min((b + 1) * size, lead_uv.size), shortest):
            rail = lead_uv[probe]
            if (
                (rail != low and rail != high)
                or probe < stop
                or abs(rail - mean) <= 0.2 * (high - low)
            ):
                continue
            start = stop = probe
            while start > 0 and lead_uv[start - 1] == rail:
                start -= 1
            while stop < lead_uv.size and lead_uv[stop] == rail:
                stop += 1
            # A drifting baseline meets the rail gently, and stays long.
            least_uv = (high - low) * (0.05 if stop - start < STILL_S / 2 * adult_hz else 0.01)
            if stop - start >= shortest and _is_cut(lead_uv, start, stop, least_uv):
                out[count, 0], out[count, 1], out[count, 2] = CLIPPED, start, stop
                count += 1
    return count


@inner()
def _is_cut(lead_uv: Floats, start: int, stop: int, least_uv: float) -> bool:
    """Whether both flanks of a level top fall faster than those of a round, quantised one."""
    rail, reach = lead_uv[start], min(stop - start + 1, 200) // 2
    if start < reach or stop + reach > lead_uv.size:
        return False
    drop = min(abs(lead_uv[start - reach] - rail), abs(lead_uv[stop + reach - 1] - rail))
    return drop > least_uv and drop > 8 * _quantum(lead_uv, start, stop)
