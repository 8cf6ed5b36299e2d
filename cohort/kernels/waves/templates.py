"""Averages of neighbouring beats that share a label and a shape."""

from typing import NamedTuple

import numpy as np

from cohort.kernels.arrays import ONE, Flags, Floats, Integers
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.medians import insert_sorted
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


class Templates(NamedTuple):
    """Mean beats, in order of time."""

    fine: Floats
    """(template, lead, sample) mean slopes, recorded leads first."""
    counts: Floats
    """(template, recorded lead): how many clean beats each mean holds."""
    rr: Floats
    """(2, template): the mean samples before and after the beats."""
    normal: Flags
    paced: Flags
    leading: Flags
    """(template, lead): the main normal template of its block, and clean in that lead."""
    durations_s: Floats
    """The time that each template's beats take up."""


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


@kernel()
def describe_templates(
    groups: Integers,
    blocks: Integers,
    rr: Floats,
    trust: Floats,
    rows: Integers,
    grid_hz: float,
    out: Templates,
) -> None:
    """Write the ``counts``, ``rr``, ``leading`` and ``durations_s`` of ``out``.

    Parameters
    ----------
    groups, blocks, rr, trust
        (beat,) templates and rising blocks, and the rest as ``average_beats`` takes them.
    rows, grid_hz
        The row of ``trust`` for each lead of a template, and the grid's rate.
    """
    n_templates, n_recorded = out.counts.shape
    members, block_of = np.zeros(n_templates, np.int64), np.empty(n_templates, np.int64)
    clean, rr_sums = np.zeros((n_templates, rows.size), np.float32), np.zeros((2, n_templates))
    most, ordered = np.zeros(blocks[-1] - blocks[0] + 1, np.int64), np.empty(n_recorded, np.float32)
    for beat in range(groups.size):
        t, block = groups[beat], blocks[beat] - blocks[0]
        members[t], block_of[t] = members[t] + 1, block
        most[block] = max(most[block], members[t] * out.normal[t])
        for side in range(2):
            rr_sums[side, t] += rr[side, beat]
        for lead in range(rows.size):
            clean[t, lead] += trust[rows[lead], beat]
    for t in range(n_templates):
        for side in range(2):
            out.rr[side, t] = rr_sums[side, t] / members[t]
        out.durations_s[t] = members[t] * out.rr[0, t] / grid_hz
        is_main = out.normal[t] and members[t] == most[block_of[t]]
        for lead in range(rows.size):
            out.leading[t, lead] = is_main and 2 * clean[t, lead] > members[t]
        # A printout's rhythm strip has more beats than other leads, but must not outvote them.
        for lead in range(n_recorded):
            insert_sorted(ordered, lead, clean[t, lead])
        for lead in range(n_recorded):
            out.counts[t, lead] = min(clean[t, lead], max(ordered[n_recorded // 2], ONE))
