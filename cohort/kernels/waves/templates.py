"""Averages of neighbouring beats that share a label and a shape."""

import numpy as np

from cohort.kernels.arrays import Floats, Integers
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.products import dot
from cohort.kernels.waves.layout import BEAT_SAMPLE, TEMPLATE_SAMPLES

#: Shapes are compared this many samples to each side, at lags of up to ``MAX_LAG_SAMPLES``.
HALF_SHAPE_SAMPLES = 24
MAX_LAG_SAMPLES = 14
#: The share of correlation that the largest lag forfeits, so that noise cannot pull a beat away.
LAG_PENALTY = 0.1
#: The least correlation with a template, for normal beats (kind 0) and for the others.
MIN_NORMAL_CORRELATION = 0.6
MIN_OTHER_CORRELATION = 0.8
#: A beat and a template have no lead in common if their weights correlate less than this.
MIN_SHARED = 0.05
#: A beat joins a template only up to this many samples from the beats before and after it...
PREVIOUS_GAP_SAMPLES = 40
NEXT_GAP_SAMPLES = 20
#: ...but always with its own QRS complex.
OWN_SAMPLES = 36


@kernel()
def group_beats(
    slopes: Floats, rows: Integers, trust: Floats, at: Integers, kinds: Integers, blocks: Integers
) -> Integers:
    """Return the (beat,) templates: groups of one shape within one block and one kind.

    Leads count alike whatever their gain, and only where both a beat and a template have them, as
    those of a printout cover different parts of the time.

    Parameters
    ----------
    slopes, rows
        (lead, grid sample) scale 1, and the leads of it to compare.
    trust
        (lead, beat) weights from 0 to 1.
    at
        (beat,) grid samples, which are moved so that a template's beats line up.
    kinds, blocks
        (beat,): its label, where 0 is normal, and its block.
    """
    n_leads, reach = rows.size, HALF_SHAPE_SAMPLES + MAX_LAG_SAMPLES
    size = 2 * HALF_SHAPE_SAMPLES * n_leads
    shape = np.empty(2 * reach * n_leads, np.float32)
    sums = np.empty((at.size, size), np.float32)
    shown, held = np.empty(n_leads, np.float32), np.empty((at.size, n_leads), np.float32)
    founders = np.empty(at.size, np.int64)
    groups = np.empty(at.size, np.int64)
    first = count = 0
    for beat in range(at.size):
        if beat and blocks[beat] != blocks[beat - 1]:
            first = count
        for k in range(n_leads):
            around = slopes[rows[k], at[beat] - reach - 1 : at[beat] + reach + 1]
            shown[k] = _unit_shape(around, trust[rows[k], beat], shape[k::n_leads])
        best = least = MIN_NORMAL_CORRELATION if kinds[beat] == 0 else MIN_OTHER_CORRELATION
        group, offset = count, MAX_LAG_SAMPLES
        energy = dot(shape, shape)
        for candidate in range(first, count):
            if kinds[founders[candidate]] != kinds[beat]:
                continue
            leads = held[candidate]
            shared = dot(shown, leads) / np.sqrt(dot(shown, shown) * dot(leads, leads))
            if shared < MIN_SHARED:  # nothing to compare, so its label and its time must do
                group = min(group, candidate)
                continue
            norm = shared * np.sqrt(energy * dot(sums[candidate], sums[candidate]))
            for lag in range(2 * MAX_LAG_SAMPLES + 1):
                score = dot(sums[candidate], shape[lag * n_leads :]) / norm
                score *= 1 - LAG_PENALTY * (lag / MAX_LAG_SAMPLES - 1) ** 2
                score += (
                    1 - shared
                ) * least  # the fewer leads they share, the more the label counts
                if score > best:
                    best, group, offset = score, candidate, lag
        total, aligned = sums[group], shape[offset * n_leads :]
        for i in range(size):
            total[i] = aligned[i] + (total[i] if group < count else np.float32(0.0))
        for k in range(n_leads):
            held[group, k] = shown[k] + (held[group, k] if group < count else np.float32(0.0))
        if group == count:
            founders[count] = beat
            count += 1
        groups[beat] = group
        at[beat] += offset - MAX_LAG_SAMPLES
    return groups


@inner(fastmath={"reassoc"})
def _unit_shape(slopes: Floats, trust: float, out: Floats) -> float:
    """Write the slopes at a size of ``trust``. Return that, or 0 for a flat or missing lead."""
    energy = 0.0
    for i in range(out.size):
        value = slopes[i] + slopes[i + 1] + slopes[i + 1] + slopes[i + 2]
        out[i] = value if value == value else 0.0
        energy += out[i] * out[i]
    factor = trust / np.sqrt(energy) if energy > 0 else 0.0
    for i in range(out.size):
        out[i] *= factor
    return trust if energy > 0 else 0.0


@kernel()
def average_beats(
    slopes: Floats, trust: Floats, at: Integers, rr: Floats, groups: Integers, out: Floats
) -> None:
    """Average the slopes of each template's beats.

    Averaging slopes lets each beat stop short of its neighbours, or of a gap, without leaving a
    step.

    Parameters
    ----------
    slopes, trust
        (lead, grid sample) scale 1, and (lead, beat) weights from 0 to 1.
    at, rr, groups
        (beat,) grid samples, the (2, beat) samples before and after, and the (beat,) templates.
    out
        (template, lead, sample) in µV a sample, written. It starts at 0.
    """
    weights = np.empty((out.shape[0], TEMPLATE_SAMPLES), np.float32)
    for lead in range(slopes.shape[0]):
        for group in range(out.shape[0]):
            for i in range(TEMPLATE_SAMPLES):
                weights[group, i] = 1e-12
        for beat in range(at.size):
            before = min(max(int(rr[0, beat]) - PREVIOUS_GAP_SAMPLES, OWN_SAMPLES), BEAT_SAMPLE)
            after = min(
                max(int(rr[1, beat]) - NEXT_GAP_SAMPLES, OWN_SAMPLES),
                TEMPLATE_SAMPLES - BEAT_SAMPLE,
            )
            own = slopes[lead, at[beat] - before : at[beat] + after]
            total = out[groups[beat], lead, BEAT_SAMPLE - before :]
            weight, share = weights[groups[beat], BEAT_SAMPLE - before :], trust[lead, beat]
            for i in range(own.size):
                known = own[i] == own[i]
                total[i] += share * own[i] if known else np.float32(0.0)
                weight[i] += share if known else np.float32(0.0)
        for group in range(out.shape[0]):
            for i in range(TEMPLATE_SAMPLES):
                out[group, lead, i] /= weights[group, i]
