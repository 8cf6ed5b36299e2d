"""Lines beats up below a sample, and takes their median on a grid of its own."""

from typing import Any

import numpy as np

from cohort.kernels.arrays import INFINITY, NAN, ONE, ZERO, Doubles, Flags, Floats, Integers
from cohort.kernels.baseline import fit_baseline, subtract_baseline
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.lanes import (
    NARROW,
    WIDE,
    evens,
    greater,
    highest,
    lesser,
    load,
    places,
    store,
    store_part,
    where_less,
)
from cohort.kernels.medians import insert_sorted
from cohort.kernels.products import add_multiple, dot

#: An adult's median beat has this rate, this many samples before the beat's time, and in all.
MEDIAN_HZ = 500.0
BEAT_SAMPLE, N_SAMPLES = 250, 600
#: Shapes are compared this many samples to each side, at lags of up to ``MAX_LAG_SAMPLES``...
HALF_SHAPE_SAMPLES, MAX_LAG_SAMPLES = 40, 10
#: ...on slopes over this many samples, which neither wander nor noise governs.
SLOPE_SAMPLES = 4
#: A beat has another shape if its correlation falls this far short of the usual one.
MAX_SHORTFALL = 0.1
#: Sums of correlations this close are equal but for rounding, as those of two beats always are.
TIE = 1e-5
#: Noise is read on the ST segment and the T wave, since breathing scatters the QRS complex.
NOISE_SAMPLES = (BEAT_SAMPLE + 40, BEAT_SAMPLE + 150)
#: The beats are sorted a tile of samples at a time, which stays in the processor's first cache.
N_TILES = -(-N_SAMPLES // WIDE)


@inner()
def _cubic_weights(t: float) -> tuple[float, float, float, float]:
    """Return the Lagrange weights of four samples, for a point ``t`` past the second."""
    b, sixth, half = np.float32(t), np.float32(1 / 6), np.float32(0.5)
    a, c, d = b + ONE, b - ONE, b - ONE - ONE
    return -b * c * d * sixth, a * c * d * half, -a * b * d * half, a * b * c * sixth


@inner()
def _weighted(x: Floats, at: int, a: float, b: float, c: float, d: float) -> Any:
    early = a * load(x, at, NARROW) + b * load(x, at + 1, NARROW)
    return early + c * load(x, at + 2, NARROW) + d * load(x, at + 3, NARROW)


@inner()
def _resample(lead_uv: Floats, first: float, step: float, out: Floats) -> None:
    """Write the signal at ``first`` and each ``step`` after it, or NaN beyond its ends."""
    low = min(max(int(np.ceil((1 - first) / step + 1e-6)), 0), out.size)
    high = max(min(int(np.ceil((lead_uv.size - 2 - first) / step - 1e-6)), out.size), low)
    for i in range(low):
        out[i] = NAN
    for i in range(high, out.size):
        out[i] = NAN
    inside, first = out[low:high], first + low * step
    done = 0
    if (step == 1 or step == 2) and inside.size > NARROW:  # the weights stay
        a, b, c, d = _cubic_weights(first - int(first))
        # At a step of 2, the lanes reach a sample further than they need.
        x, done = lead_uv[int(first) - 1 :], inside.size - int(step) + 1
        for start in range(0, done, NARROW):
            at = min(start, done - NARROW)
            values = _weighted(x, int(step) * at, a, b, c, d)
            if step == 2:
                values = evens(values, _weighted(x, 2 * at + NARROW, a, b, c, d))
            store(inside, at, values)
    for i in range(done, inside.size):
        place = first + i * step
        a, b, c, d = _cubic_weights(place - int(place))
        k = int(place)
        inside[i] = a * lead_uv[k - 1] + b * lead_uv[k] + c * lead_uv[k + 1] + d * lead_uv[k + 2]


@kernel()
def align_beats(signal_uv: Floats, at: Doubles, step: float, used: Flags) -> None:
    """Line beats up with the one that is most like the others, and drop those of another shape.

    Parameters
    ----------
    signal_uv
        (lead, sample) as recorded.
    at
        (beat,) fractional samples of it, which are moved.
    step
        Its samples for each of the median beat's.
    used
        (lead, beat): where a beat counts. That of another shape is cleared.
    """
    n_leads, n_beats = used.shape
    reach = HALF_SHAPE_SAMPLES + MAX_LAG_SAMPLES
    around_uv = np.empty(2 * reach + SLOPE_SAMPLES, np.float32)
    # The leads are interleaved, so that a lag is an offset into one long row.
    shapes = np.empty((n_beats, 2 * reach * n_leads), np.float32)
    energy = np.empty((n_beats, n_leads), np.float32)
    for beat in range(n_beats):
        for lead in range(n_leads):
            _resample(signal_uv[lead], at[beat] - around_uv.size / 2 * step, step, around_uv)
            shape, counts, total = shapes[beat], used[lead, beat], ZERO
            for i in range(2 * reach):
                slope = around_uv[i + SLOPE_SAMPLES] - around_uv[i]
                slope = slope if counts and slope == slope else ZERO
                shape[i * n_leads + lead] = slope
                if MAX_LAG_SAMPLES <= i < 2 * reach - MAX_LAG_SAMPLES:
                    total += slope * slope
            energy[beat, lead] = total

    first, size = MAX_LAG_SAMPLES * n_leads, 2 * HALF_SHAPE_SAMPLES * n_leads
    typical = _most_typical(shapes, energy, first, size)
    own, products = shapes[typical, first : first + size], np.empty(2 * MAX_LAG_SAMPLES + 1)
    correlations, ordered, count = np.empty(n_beats), np.empty(n_beats), 0
    for beat in range(n_beats):
        top = MAX_LAG_SAMPLES
        for lag in range(products.size):
            products[lag] = dot(own, shapes[beat, lag * n_leads :])
        for lag in range(1, products.size - 1):
            top = lag if products[lag] > products[top] else top
        before, peak, after = products[top - 1], products[top], products[top + 1]
        if before < peak > after:
            shift = (after - before) / (2 * (2 * peak - before - after))
            at[beat] += (top - MAX_LAG_SAMPLES + shift) * step
        # It is NaN where the two share no lead, as on a printout. The beat's label must then do.
        norms = _shared(energy[typical], energy[beat]) * _shared(energy[beat], energy[typical])
        correlations[beat] = peak / np.sqrt(norms)
        count = insert_sorted(ordered, count, correlations[beat])
    for beat in range(n_beats if count else 0):
        if correlations[beat] < ordered[count // 2] - MAX_SHORTFALL:
            for lead in range(n_leads):
                used[lead, beat] = False


@inner()
def _most_typical(shapes: Floats, energy: Floats, first: int, size: int) -> int:
    """Return the beat with the largest sum of correlations with all beats.

    Among beats that show in the same leads, that sum is one product with their pooled shapes.
    """
    n_beats = energy.shape[0]
    likeness, pooled = np.zeros(n_beats), np.empty(size, np.float32)
    kinds = np.empty(n_beats, np.int64)
    for beat in range(n_beats):
        kinds[beat] = beat
        for other in range(beat):
            if kinds[other] == other and _have_same_leads(energy[beat], energy[other]):
                kinds[beat] = other
                break
    for kind in range(n_beats):
        for other_kind in range(n_beats if kinds[kind] == kind else 0):
            if kinds[other_kind] != other_kind:
                continue
            for i in range(size):
                pooled[i] = 0
            for other in range(other_kind, n_beats):
                shared = _shared(energy[other], energy[kind])
                if kinds[other] == other_kind and shared:
                    add_multiple(pooled, 1 / np.sqrt(shared), shapes[other, first:])
            for beat in range(kind, n_beats):
                shared = _shared(energy[beat], energy[other_kind])
                if kinds[beat] == kind and shared:
                    likeness[beat] += dot(pooled, shapes[beat, first:]) / np.sqrt(shared)
    typical = 0
    for beat in range(n_beats):
        typical = beat if likeness[beat] > likeness[typical] + TIE else typical
    return typical


@inner()
def _have_same_leads(energy: Floats, other: Floats) -> bool:
    n_differing = 0
    for lead in range(energy.size):
        n_differing += (energy[lead] > 0) != (other[lead] > 0)
    return n_differing == 0


@inner()
def _shared(energy: Floats, other: Floats) -> float:
    """Return a beat's energy in the leads that another has too."""
    total = 0.0
    for lead in range(energy.size):
        total += energy[lead] if other[lead] > 0 else ZERO
    return total


@kernel()
def take_medians(
    signal_uv: Floats,
    start: int,
    fs_hz: float,
    knots: tuple[Doubles, Floats, Flags],
    at: Doubles,
    lengths: Integers,
    step: float,
    used: Flags,
    median_uv: Floats,
    noise_uv: Floats,
) -> None:
    """Remove each lead's baseline, and take the median of its beats at every sample.

    Parameters
    ----------
    signal_uv, start, fs_hz
        (lead, sample) as recorded, the recording's sample at which it begins, and its rate.
    knots
        The (lead, knot) times, levels and trust that ``fit_baseline`` takes.
    at, lengths
        (beat,): its fractional sample of ``signal_uv``, and how many samples it gives the median.
    step, used
        As ``align_beats`` has them.
    median_uv, noise_uv
        (lead, sample), and the (lead,) standard error of that. Both are written, NaN for none.
    """
    knots_s, knots_uv, trusted = knots
    first = min(max(int(at[0] - (BEAT_SAMPLE + 2) * step) - 2, 0), signal_uv.shape[1])
    last = max(min(int(at[-1] + (N_SAMPLES - BEAT_SAMPLE + 2) * step) + 4, signal_uv.shape[1]), 0)
    lead_uv = np.empty(last - first, np.float32)
    row, counts = np.empty(N_TILES * WIDE, np.float32), np.empty(N_TILES * WIDE, np.float32)
    stack, n_sorted = np.empty((N_TILES, at.size, WIDE), np.float32), 0
    network = to_middle = _sorting_network(n_sorted)
    for lead in range(used.shape[0]):
        spline = fit_baseline(knots_s[lead], knots_uv[lead], trusted[lead])
        subtract_baseline(signal_uv[lead, first:last], start + first, fs_hz, spline, lead_uv)
        for i in range(counts.size):
            counts[i] = 0
        n_beats = 0
        for beat in range(at.size):
            if not used[lead, beat]:
                continue
            length = max(lengths[beat], 0)
            _resample(lead_uv, at[beat] - first - BEAT_SAMPLE * step, step, row[:length])
            for i in range(length, row.size):
                row[i] = NAN
            for tile in range(N_TILES):
                values = lesser(load(row, tile * WIDE, WIDE), INFINITY)
                store(stack, (tile * at.size + n_beats) * WIDE, values)
                known = where_less(values, INFINITY, 1, 0)
                store(counts, tile * WIDE, load(counts, tile * WIDE, WIDE) + known)
            n_beats += 1
        if n_beats != n_sorted:
            network, n_sorted = _sorting_network(n_beats), n_beats
            to_middle = _pruned(network, n_beats)
        for tile in range(N_TILES):
            own, column, rest = stack[tile], tile * WIDE, N_SAMPLES - tile * WIDE
            lacking = where_less(places(WIDE), rest, n_beats - load(counts, column, WIDE), 0)
            is_whole = n_beats > 0 and not highest(lacking)
            is_quiet = NOISE_SAMPLES[0] - WIDE < column < NOISE_SAMPLES[1]
            _sort_columns(own, to_middle if is_whole and not is_quiet else network)
            if is_whole:
                low = load(own, ((n_beats - 1) >> 1) * WIDE, WIDE)
                middles = (low + load(own, (n_beats >> 1) * WIDE, WIDE)) * 0.5
                store_part(median_uv[lead], column, rest, middles)
                continue
            for lane in range(min(WIDE, rest)):
                n = int(counts[column + lane])
                middle = (own[(n - 1) >> 1, lane] + own[n >> 1, lane]) * np.float32(0.5)
                median_uv[lead, column + lane] = middle if n else NAN
        noise_uv[lead] = _standard_error(stack, counts)


@inner()
def _sorting_network(n_rows: int) -> Integers:
    """Return Batcher's (comparison, 2) rows, which sort many columns at once."""
    depth = int(np.log2(n_rows + 1)) + 1
    pairs, count = np.empty((n_rows * depth * (depth + 1) // 4 + 1, 2), np.int64), 0
    merged = 1
    while merged < n_rows:
        gap = merged
        while gap:
            for first in range(gap % merged, n_rows - gap, 2 * gap):
                for row in range(first, min(first + gap, n_rows - gap)):
                    if row ^ (row + gap) < 2 * merged:
                        pairs[count, 0], pairs[count, 1] = row, row + gap
                        count += 1
            gap //= 2
        merged *= 2
    return pairs[:count]


@inner()
def _pruned(network: Integers, n_rows: int) -> Integers:
    """Return the comparisons that decide the one or two middle rows."""
    is_needed, first = np.zeros(n_rows + 1, np.bool_), network.shape[0]
    is_needed[(n_rows - 1) >> 1] = is_needed[n_rows >> 1] = True
    pairs = np.empty(network.shape, np.int64)
    for k in range(network.shape[0] - 1, -1, -1):
        upper, lower = network[k, 0], network[k, 1]
        if is_needed[upper] or is_needed[lower]:
            is_needed[upper] = is_needed[lower] = True
            first -= 1
            pairs[first, 0], pairs[first, 1] = upper, lower
    return pairs[first:]


@inner()
def _sort_columns(tile: Floats, network: Integers) -> None:
    for k in range(network.shape[0]):
        upper, lower = network[k, 0] * WIDE, network[k, 1] * WIDE
        a, b = load(tile, upper, WIDE), load(tile, lower, WIDE)
        # Without the sum, LLVM stores only the lanes that change, which is six times slower on AMD.
        store(tile, upper, lesser(a, b) + ZERO)
        store(tile, lower, greater(a, b))


@inner()
def _standard_error(ordered: Floats, counts: Floats) -> float:
    """Estimate the median's from the distance between the quartiles, as for normal noise."""
    n, total, n_samples = int(counts[NOISE_SAMPLES[0]]), 0.0, 0
    if n < 2:
        return np.nan
    low = n // 4
    for i in range(*NOISE_SAMPLES):
        if counts[i] == n:
            column = ordered[i // WIDE, :, i % WIDE]
            total, n_samples = total + column[n - 1 - low] - column[low], n_samples + 1
    share = (n - low - 0.375) / (n + 0.25)  # Blom's place of that rank
    quantile = 4.91 * (share**0.14 - (1 - share) ** 0.14)  # Tukey's lambda form of the normal's
    return total / n_samples / (2 * quantile) * np.sqrt(np.pi / 2 / n)
