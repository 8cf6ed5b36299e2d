"""The limits of each template's QRS complex.

Martínez and others (2004) walk outward on scale 2 until it falls below a share of its maximum.
Here the leads vote on where that happens, and the limit is the mean over a range of thresholds.
It therefore moves smoothly with the signal, where a single threshold jumps from notch to notch.
"""

from typing import NamedTuple

import numpy as np

from cohort.kernels.arrays import ONE, ZERO, Floats, Integers
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.waves.layout import BEAT_SAMPLE, QRS_END, QRS_ONSET

#: The walk starts this near to the beat's time, and goes this far at most, in samples.
CENTRE_SEARCH_SAMPLES = 14
SEARCH_SAMPLES = 48
#: Activity this many samples further out bridges a pause.
NEAR_SAMPLES, FAR_SAMPLES = 3, 11
#: A lead has half a vote on the J point if its ST level, this many samples after it, is this many
#: times its size. A raised ST segment merges with the QRS complex and hides where that ends.
ST_DELAY_SAMPLES = 4
HALF_VOTE_ST = 0.5
MIN_VOTE = 0.3
#: A slope that is this much more than steep bridges a plateau of up to ``PLATEAU_SAMPLES`` samples.
PLATEAU_SHARE = 0.4
PLATEAU_SAMPLES = 23
#: A slope leaves the baseline in full once the level is this many times the lead's size from it.
OFF_BASELINE_SHARE = 0.3
#: With fewer leads, the direction of the ST segment says too little about the QRS complex's.
MIN_INJURY_LEADS = 3
#: That direction is read this many samples after a first estimate of the J point.
INJURY_DELAY_SAMPLES = 8


class Limit(NamedTuple):
    """How one limit is found. The values were fitted to half of LUDB and of the QT database."""

    step: float
    """−1 walks to the onset and 1 to the end."""
    beyond: float
    """How much of the slope further out is discounted, such as that of a sloping ST segment."""
    bend: float
    """The weight of curvature beside slope."""
    share: float
    """A lead is half active at this share of its size..."""
    noise: float
    """...and this many times its noise."""
    steep: float
    """A slope of this share of the size is active whatever lies beyond it, as in a wide S wave."""
    away: float
    """How much less it counts to move away from the baseline, as a rising ST segment does."""
    near: float
    """The weight of activity up to ``NEAR_SAMPLES`` samples further out."""
    far: float
    """The weight of activity up to ``FAR_SAMPLES`` samples further out."""
    low: float
    """The lowest threshold of activity."""
    span: float
    """The range of thresholds."""
    margin: float
    """The share of the QRS duration that is added outward."""
    own: float
    """The weight of a lead's own activity against the vote, in its own limit."""
    cap: float
    """How many samples a lead's limit may lie outside the common one."""
    union: float
    """Few leads cannot outvote one that is level. The vote moves this share of the way to the most
    active lead, over the square of their number."""
    inward: float
    """That widens every complex, so the limit moves in by these samples for each unit of it."""
    injury: float
    """A rise into the ST segment is half removed at this RMS ST level, in sizes; 0 for never."""


ONSET = Limit(
    step=-1.0,
    beyond=0.0,
    bend=0.59,
    share=0.068,
    noise=3.7,
    steep=0.44,
    away=0.0,
    near=0.25,
    far=0.25,
    low=0.29,
    span=0.59,
    margin=0.074,
    own=0.29,
    cap=1.0,
    union=4.0,
    inward=0.85,
    injury=0.0,
)
END = Limit(
    step=1.0,
    beyond=0.74,
    bend=0.076,
    share=0.063,
    noise=3.4,
    steep=0.12,
    away=0.34,
    near=0.71,
    far=0.19,
    low=0.2,
    span=0.28,
    margin=0.002,
    own=0.18,
    cap=0.94,
    union=0.0,
    inward=0.0,
    injury=1.0,
)


def find_limits(
    fine: Floats,
    scale2: Floats,
    size: Floats,
    noise: Floats,
    votes: Floats,
    centres: Integers,
    rules: tuple[Limit, Limit],
    common: Floats,
    marks: Floats,
) -> None:
    """Find the QRS onset and end of each template, and of each of its leads.

    Parameters
    ----------
    fine, scale2
        (template, lead, sample): scales 1 and 2, in µV a sample.
    size, noise, votes
        (template, lead), as ``weigh_leads`` gives them.
    centres
        (template,), from ``find_centres``.
    rules
        The constants of the onset and of the end.
    common, marks
        (template, mark) and (template, lead, mark), in samples. The QRS limits are written.
    """
    opening, closing = rules
    onset, own_onset = _find_limit(scale2, size, noise, votes, centres, centres, opening)
    starts = np.where(onset == onset, onset, BEAT_SAMPLE).astype(np.int64) - 2
    end, _ = _find_limit(scale2, size, noise, votes, centres, starts, closing)
    if votes.shape[1] >= MIN_INJURY_LEADS:
        scale2 = _without_injury(scale2, size, votes, starts, end, closing.injury)
    votes = _discount_st(fine, size, votes, onset, end)
    end, own_end = _find_limit(scale2, size, noise, votes, centres, starts, closing)
    before, after = opening.margin * (end - onset), closing.margin * (end - onset)
    common[:, QRS_ONSET], marks[..., QRS_ONSET] = onset - before, own_onset - before[:, None]
    common[:, QRS_END], marks[..., QRS_END] = end + after, own_end + after[:, None]


@kernel()
def _without_injury(
    scale2: Floats, size: Floats, votes: Floats, starts: Integers, ends: Floats, half_level: float
) -> Floats:
    """Return the slopes less the rise along the ST vector that takes them from the baseline.

    An injury current keeps one direction, so what is left shows where the QRS complex ends.
    """
    out = scale2.copy()
    st, along = np.empty(size.shape[1], np.float32), np.empty(scale2.shape[2], np.float32)
    for t in range(size.shape[0]):
        if not ends[t] > starts[t]:
            continue
        total = energy = 0.0
        stop = int(ends[t]) + INJURY_DELAY_SAMPLES
        for i in range(along.size):
            along[i] = 0.0
        for lead in range(size.shape[1]):
            st[lead] = 0.0
            for i in range(starts[t], stop):
                st[lead] += scale2[t, lead, i]
            if lead < votes.shape[1] and votes[t, lead] > 0:
                weight = np.float32(votes[t, lead] * st[lead] / size[t, lead] ** 2)
                total, energy = total + votes[t, lead], energy + weight * st[lead]
                for i in range(starts[t], stop + FAR_SAMPLES):
                    along[i] += weight * scale2[t, lead, i]
        share = 1 / (1 + (half_level * half_level * total / energy) ** 2)
        if not (share > 0.01 and half_level > 0):
            continue
        # The last climb to the ST level, from the baseline or from a trough above it.
        level = 0.0
        for i in range(starts[t], stop + FAR_SAMPLES):
            level += along[i] / energy
        lowest = level
        for i in range(stop + FAR_SAMPLES - 1, starts[t], -1):
            level -= along[i] / energy
            climb = min(max(lowest, 0.0) - max(level, 0.0), 1.0)
            if climb > 0:
                for lead in range(size.shape[1]):
                    slope = scale2[t, lead, i]
                    rest = slope - np.float32(share * climb) * st[lead]
                    out[t, lead, i] = min(max(rest, -abs(slope)), abs(slope))
            lowest = min(lowest, level)
    return out


@kernel()
def _discount_st(fine: Floats, size: Floats, votes: Floats, onset: Floats, end: Floats) -> Floats:
    out = np.empty(votes.shape, np.float32)
    for template in range(votes.shape[0]):
        for lead in range(votes.shape[1]):
            doubt = 0.0
            if votes[template, lead] > 0:
                for i in range(int(onset[template]) - 2, int(end[template]) + ST_DELAY_SAMPLES):
                    doubt += fine[template, lead, i]
                doubt /= HALF_VOTE_ST * size[template, lead]
            out[template, lead] = votes[template, lead] * max(1 / (1 + doubt * doubt), MIN_VOTE)
    return out


@kernel()
def find_centres(scale2: Floats, size: Floats, votes: Floats) -> Integers:
    """Return the (template,) sample at which the leads are steepest together.

    Parameters
    ----------
    scale2
        (template, lead, sample), in µV a sample.
    size, votes
        (template, lead), as ``weigh_leads`` gives them.
    """
    centres = np.empty(votes.shape[0], np.int64)
    for template in range(votes.shape[0]):
        centres[template], best = BEAT_SAMPLE, 0.0
        for i in range(BEAT_SAMPLE - CENTRE_SEARCH_SAMPLES, BEAT_SAMPLE + CENTRE_SEARCH_SAMPLES):
            total = 0.0
            for lead in range(votes.shape[1]):
                if votes[template, lead] > 0:
                    slope = abs(scale2[template, lead, i]) / size[template, lead]
                    total += votes[template, lead] * slope
            if total > best:
                centres[template], best = i, total
    return centres


@kernel()
def _find_limit(
    scale2: Floats,
    size: Floats,
    noise: Floats,
    votes: Floats,
    centres: Integers,
    starts: Integers,
    rule: Limit,
) -> tuple[Floats, Floats]:
    """Return a limit for each template, and for each (template, lead); NaN if all are flat.

    ``starts`` are samples in the PR segment, from which a rule with ``away`` takes the baseline.
    """
    n_templates, n_leads = size.shape
    common = np.empty(n_templates, np.float32)
    own = np.empty((n_templates, n_leads), np.float32)
    active = np.empty((n_leads, SEARCH_SAMPLES + FAR_SAMPLES), np.float32)
    pooled, most = (
        np.empty(SEARCH_SAMPLES + FAR_SAMPLES, np.float32),
        np.empty(SEARCH_SAMPLES + FAR_SAMPLES, np.float32),
    )
    union = np.float32(rule.union / votes.shape[1] ** 2 if votes.shape[1] > 1 else 0.0)
    work = np.empty((3, SEARCH_SAMPLES + FAR_SAMPLES + PLATEAU_SAMPLES), np.float32)
    outward, leaving, mixed = work[0], work[1], work[2]
    for t in range(n_templates):
        total = loudest = ZERO
        for j in range(pooled.size):
            pooled[j] = most[j] = 0.0
        for lead in range(n_leads):
            per_size, level = ONE / size[t, lead] if size[t, lead] > 0 else ZERO, ZERO
            for i in range(starts[t], centres[t] - 1):
                level += scale2[t, lead, i] * per_size
            for j in range(outward.size):
                outward[j] = scale2[t, lead, centres[t] + int(rule.step) * (j - 1)] * per_size
                leaving[j] = level if outward[j] > 0 else -level
                level += outward[j]
            _activity(outward, leaving, noise[t, lead] * per_size, rule, active[lead])
            if lead < votes.shape[1]:
                total, loudest = total + votes[t, lead], max(loudest, votes[t, lead])
                for j in range(pooled.size):
                    pooled[j] += votes[t, lead] * active[lead, j]
                    most[j] = max(most[j], votes[t, lead] * active[lead, j])
        for j in range(pooled.size):
            pooled[j] /= total
            pooled[j] += union * max(most[j] / loudest - pooled[j], ZERO)
        centre, reach = centres[t] + 0.5 if total > 0 else np.nan, _reach(pooled, rule)
        centre -= rule.step * rule.inward * union
        common[t] = centre + rule.step * reach
        for lead in range(n_leads):
            for j in range(pooled.size):
                mixed[j] = pooled[j] + np.float32(rule.own) * (active[lead, j] - pooled[j])
            own[t, lead] = centre + rule.step * min(_reach(mixed, rule), reach + rule.cap)
    return common, own


@inner()
def _activity(slopes: Floats, leaving: Floats, noise: float, rule: Limit, out: Floats) -> None:
    """Write how surely, from 0 to 1, each of a lead's slopes belongs to the QRS complex.

    ``leaving`` is the level from which each slope moves away from the baseline, or below 0.
    """
    noise_floor = (rule.noise * noise) * (rule.noise * noise)
    floor = np.float32(rule.share * rule.share + noise_floor)
    steep_floor = np.float32(rule.steep * rule.steep + noise_floor)
    beyond, bend = np.float32(rule.beyond / 3), np.float32(rule.bend)
    away, per_level = (
        np.float32(rule.away),
        np.float32(1 / OFF_BASELINE_SHARE if rule.away else 0.0),
    )
    for j in range(leaving.size):
        leaving[j] = min(max(leaving[j] * per_level, ZERO), ONE)
    for j in range(out.size):
        further = beyond * (slopes[j + 4] + slopes[j + 6] + slopes[j + 8])
        slope = min(abs(slopes[j + 1] - further), abs(slopes[j + 1]))
        curvature = bend * (slopes[j + 2] - slopes[j])
        energy = slope * slope + curvature * curvature
        returning = ZERO
        for k in range(1, 8, 3):
            returning = max(returning, abs(slopes[j + k]) * (ONE - leaving[j + k]))
        for k in range(10, PLATEAU_SAMPLES, 3):
            later = abs(slopes[j + k]) * (ONE - leaving[j + k]) - np.float32(PLATEAU_SHARE)
            returning = max(returning, later)
        ratio = returning * returning / steep_floor
        out[j] = max(
            energy / (energy + floor) * (ONE - away * leaving[j + 1]),
            ONE - ONE / (ONE + ratio * ratio),
        )


@inner()
def _reach(active: Floats, rule: Limit) -> float:
    """Return the mean, over the thresholds, of the samples walked before activity falls below."""
    total, walking = 0.0, 1.0
    for j in range(1, SEARCH_SAMPLES):
        level = np.float64(active[j])
        if level < rule.low + walking * rule.span:
            for k in range(1, FAR_SAMPLES + 1):
                level = max(level, active[j + k] * (rule.near if k <= NEAR_SAMPLES else rule.far))
            walking = min(walking, (level - rule.low) / rule.span)
        if not walking > 0:
            break
        total += walking
    return max(total, 1.0)
