"""Finds the beats whose QRS complexes are alike. Beats are (lead, beat, sample)."""

import numpy as np

from cohort.kernels.arrays import ONE, ZERO, Doubles, Flags, Floats, Integers
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.products import add_multiple, dot


@kernel()
def unit_shapes(
    beats_uv: Floats,
    first: Integers,
    stop: Integers,
    usable: Flags,
    out: Floats,
) -> None:
    """Scale each QRS, less its mean and trend, to unit length, so that products are correlations.

    Parameters
    ----------
    beats_uv
        (lead, beat, sample).
    first, stop
        (lead,): the samples of its QRS complex.
    usable
        (lead, beat). It is cleared where the complex is flat, or the beat has a gap.
    out
        (lead, beat, sample), written within the complex. It starts at 0.
    """
    ramp, ones = np.empty(out.shape[2], np.float32), np.empty(out.shape[2], np.float32)
    for lead in range(beats_uv.shape[0]):
        n = stop[lead] - first[lead]
        for i in range(n):
            ramp[i], ones[i] = i - (n - 1) / 2, 1.0
        for beat in range(beats_uv.shape[1]):
            whole_uv = beats_uv[lead, beat]
            if n < 3 or not (usable[lead, beat] and np.isfinite(dot(whole_uv, whole_uv))):
                usable[lead, beat] = False
                continue
            qrs_uv = whole_uv[first[lead] : stop[lead]]
            shape = out[lead, beat, first[lead] : stop[lead]]
            mean = np.float32(dot(qrs_uv, ones) / n)
            trend = np.float32(dot(qrs_uv, ramp) * 12 / (n * (n * n - 1.0)))
            for i in range(n):
                shape[i] = qrs_uv[i] - mean - trend * ramp[i]
            length = np.sqrt(dot(shape, shape))
            usable[lead, beat] = length > 0
            scale = np.float32(1 / length if length > 0 else 0)
            for i in range(n):
                shape[i] *= scale


@kernel()
def gate(shapes: Floats, min_correlation: float, kept: Flags, templates: Floats) -> None:
    """Drop the least similar beat until each kept one correlates with the others' mean.

    The template is the block's own, so it follows a QRS that changes.

    Parameters
    ----------
    shapes
        (lead, beat, sample), from ``unit_shapes``.
    min_correlation
        The limit, from 0 to 1.
    kept, templates
        (lead, beat), updated, and (lead, sample), which starts at 0 and ends as the kept shapes'
        sum.

    Notes
    -----
    The correlation test of Pueyo and others (2005), who follow Pettersson and others (2000).
    """
    for lead in range(shapes.shape[0]):
        template = templates[lead]
        for beat in range(shapes.shape[1]):
            if kept[lead, beat]:
                add_multiple(template, ONE, shapes[lead, beat])
        while True:
            energy, lowest, worst = dot(template, template), min_correlation, -1
            for beat in range(shapes.shape[1]):
                if kept[lead, beat]:
                    shared = dot(template, shapes[lead, beat])
                    correlation = (shared - 1) / np.sqrt(max(energy - 2 * shared + 1, 1e-2))
                    if correlation < lowest:
                        lowest, worst = correlation, beat
            if worst < 0:
                break
            kept[lead, worst] = False
            add_multiple(template, -ONE, shapes[lead, worst])


@kernel()
def weighted_mean(beats_uv: Floats, weights: Floats, out: Floats) -> bool:
    """Average the first leads and samples of some beats. Return whether any had a weight.

    Parameters
    ----------
    beats_uv, weights
        (lead, beat, sample) and (lead, beat). A beat of weight 0 may hold NaN.
    out
        (lead, sample), to which the mean is added.
    """
    has_weight = False
    for lead in range(out.shape[0]):
        total = ZERO
        for beat in range(beats_uv.shape[1]):
            total += weights[lead, beat]
        for beat in range(beats_uv.shape[1]):
            if weights[lead, beat] > 0:
                has_weight = True
                add_multiple(out[lead], weights[lead, beat] / total, beats_uv[lead, beat])
    return has_weight


@kernel()
def weighted_sum(
    beats_uv: Floats,
    weights: Floats,
    time_s: Doubles,
    noise_uv: Floats,
    out: Floats,
    terms: Doubles,
) -> None:
    """Add up beats, and what describes their sum.

    Parameters
    ----------
    beats_uv, weights
        (lead, beat, sample) and (lead, beat). A beat of weight 0 may hold NaN.
    time_s, noise_uv
        (beat,) and (lead, beat).
    out, terms
        (lead, sample), to which the beats are added, and (4, lead), to which are added the weights,
        their squares, the weighted times and the squares of the weighted noise.
    """
    for lead in range(beats_uv.shape[0]):
        for beat in range(beats_uv.shape[1]):
            if weights[lead, beat] > 0:
                add_multiple(out[lead], weights[lead, beat], beats_uv[lead, beat])
                weight = np.float64(weights[lead, beat])
                weighted_uv = weight * noise_uv[lead, beat]
                terms[0, lead] += weight
                terms[1, lead] += weight * weight
                terms[2, lead] += weight * time_s[beat]
                terms[3, lead] += weighted_uv * weighted_uv


@kernel()
def join_groups(
    beats_uv: Floats,
    shapes: Floats,
    usable: Flags,
    seeds: Floats,
    min_correlation: float,
    counts: Integers,
    group_shapes: Floats,
    sums_uv: Floats,
) -> None:
    """Add each usable beat to the largest group that it correlates with, or replace the smallest.

    Parameters
    ----------
    beats_uv, shapes, usable
        (lead, beat, sample) beats and their ``unit_shapes``, and (lead, beat) flags.
    seeds
        (lead, sample). A new group starts from it if the beat resembles it, since two noisy beats
        correlate less with each other than either does with a template.
    min_correlation
        The limit, from 0 to 1.
    counts, group_shapes, sums_uv
        (lead, group) and twice (lead, group, sample): the groups, which are updated.

    Notes
    -----
    Guillem and others (2005) average the largest group of similar beats.
    """
    for lead in range(beats_uv.shape[0]):
        for beat in range(beats_uv.shape[1]):
            if not usable[lead, beat]:
                continue
            shape, chosen, largest, smallest = shapes[lead, beat], -1, 0, 0
            for group in range(counts.shape[1]):
                count = counts[lead, group]
                if count < counts[lead, smallest]:
                    smallest = group
                if count > largest and _alike(shape, group_shapes[lead, group], min_correlation):
                    chosen, largest = group, count
            if chosen < 0:
                chosen = smallest
                counts[lead, chosen] = 0
                seeded = _alike(shape, seeds[lead], min_correlation)
                for i in range(shape.size):
                    group_shapes[lead, chosen, i] = seeds[lead, i] if seeded else 0.0
                for i in range(sums_uv.shape[2]):
                    sums_uv[lead, chosen, i] = 0.0
            counts[lead, chosen] += 1
            add_multiple(group_shapes[lead, chosen], ONE, shape)
            add_multiple(sums_uv[lead, chosen], ONE, beats_uv[lead, beat])


@inner()
def _alike(shape: Floats, template: Floats, min_correlation: float) -> bool:
    return dot(shape, template) > min_correlation * np.sqrt(dot(template, template))
