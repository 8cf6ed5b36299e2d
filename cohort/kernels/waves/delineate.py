"""From templates to their marks, and from those to the shifts of each beat."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cohort.kernels.arrays import Floats, Integers
from cohort.kernels.loop import project_templates
from cohort.kernels.waves import fit, qrs
from cohort.kernels.waves.layout import N_MARKS, P_END, P_ONSET, QRS_END, QRS_ONSET, T_END, T_PEAK
from cohort.kernels.waves.p_wave import PRule, find_p
from cohort.kernels.waves.qrs_tracking import QrsMemory, energy_centres, follow_waves
from cohort.kernels.waves.spikes import level_spikes
from cohort.kernels.waves.t_wave import TRule, find_t
from cohort.kernels.waves.templates import Templates
from cohort.kernels.waves.wavelet import coarser, levels, without_qrs
from cohort.kernels.waves.weights import weigh_leads

#: Each part of a beat is fitted between two of the common marks, each moved by some samples, on a
#: wavelet scale. The last number is how many samples it may move.
PARTS = {
    fit.P_WAVE: (P_ONSET, -2, P_END, 2, 3, 5),
    fit.QRS_START: (QRS_ONSET, -3, QRS_ONSET, 12, 2, 3),
    fit.QRS_FINISH: (QRS_END, -12, QRS_END, 3, 2, 3),
    fit.T_WAVE: (T_PEAK, -20, T_END, 5, 4, 10),
}
#: The common onset of a paced beat is its stimulus. The ventricles answer this share later.
PACED_DELAY_SHARE = 0.1
#: A lead's weight in a fit stops growing once its noise is below this share of its size.
NOISE_FLOOR_SHARE = 0.01
#: A beat has a P wave if it holds this much of its template's...
MIN_P_SIZE = 0.4
#: ...and the template's beats stray less than this from it, which fibrillation waves do not.
MAX_P_SCATTER = 0.3
#: The scatter of a template with fewer beats than this is taken from their whole block.
MIN_P_BEATS = 4


@dataclass(frozen=True)
class Waves:
    """The marks of some templates, as positions in them."""

    marks: Floats
    """(template, lead, mark), NaN where a lead lacks the wave."""
    common: Floats
    """(template, mark): what the leads agree on."""
    scales: dict[int, Floats]
    """The (template, lead, sample) wavelet scales. Those above 2 lack the QRS complex."""
    weights: Floats
    """(template, recorded lead): the inverse variance of each lead's noise."""


class Rules(NamedTuple):
    """The constants that `benchmarks.fit` fits."""

    onset: qrs.Limit = qrs.ONSET
    end: qrs.Limit = qrs.END
    t: TRule = TRule()
    p: PRule = PRule()


class Memory(NamedTuple):
    """Carries the choice of waves from one call of ``find_waves`` to the next."""

    qrs: QrsMemory
    t_peak: Floats
    t_end: Floats
    t_limb: Floats

    @classmethod
    def empty(cls, n_leads: int) -> "Memory":
        unknown = (np.full(n, np.nan, np.float32) for n in (n_leads, n_leads, 1))
        return cls(QrsMemory.empty(n_leads), *unknown)


def find_waves(
    templates: Templates, memory: Memory, xyz: tuple[int, ...], least_uv: float, rules: Rules
) -> Waves:
    """Find the P, QRS and T marks of some templates.

    Parameters
    ----------
    templates, memory
        Mean beats in order of time, and the waves of the one before, which are updated.
    xyz
        The rows of X, Y and Z, if the last lead is to be the loop lead made from them.
    least_uv
        The minimum size of a wave of the QRS complex.
    rules
        The fitted constants.

    Notes
    -----
    The wavelet scales and the walk outward follow Martínez and others (2004). Averaged beats, the
    leads' vote and the mean over thresholds are ours.
    """
    _, counts, rr, normal, paced, leading, durations_s = templates
    fine, votes = templates.fine.copy(), counts.copy()
    scale2 = coarser(fine, 1)
    size, noise = weigh_leads(scale2, coarser(scale2, 2), votes)
    if level_spikes(fine, size, votes, paced):
        scale2, votes = coarser(fine, 1), counts.copy()
        size, noise = weigh_leads(scale2, coarser(scale2, 2), votes)
    centres = qrs.find_centres(scale2, size, votes)
    if xyz:
        for slopes in (scale2, fine):
            project_templates(fine, np.array(xyz), centres, slopes)
        size[:, -1], noise[:, -1] = size[:, xyz].max(axis=1), noise[:, xyz].mean(axis=1)

    marks = np.full((*size.shape, N_MARKS), np.nan, np.float32)
    common = np.full((len(size), N_MARKS), np.nan, np.float32)
    qrs.find_limits(
        fine, scale2, size, noise, votes, centres, (rules.onset, rules.end), common, marks
    )
    duration = common[:, QRS_END] - common[:, QRS_ONSET]
    marks[..., QRS_ONSET] += (PACED_DELAY_SHARE * paced * duration)[:, None]
    middles = energy_centres(scale2, size, votes, common)
    follow_waves(
        fine, noise, middles, normal, leading, durations_s, least_uv, memory.qrs, common, marks
    )

    slow2 = coarser(without_qrs(fine, common), 1)
    scale3 = coarser(slow2, 2)
    scale4 = coarser(scale3, 4)
    level = levels(scale3, fine, common)
    followed = normal, leading, memory.t_peak, memory.t_end, memory.t_limb
    find_t(level, scale3, scale4, size, noise, votes, rr, *followed, common, marks, rules.t)
    find_p(level, scale3, size, noise, votes, rr, common, marks, rules.p)

    variance = (noise**2 + (NOISE_FLOOR_SHARE * size) ** 2)[:, : votes.shape[1]]
    weights = np.divide(1, variance, out=np.zeros_like(votes), where=votes > 0)
    return Waves(marks, common, {2: scale2, 3: scale3, 4: scale4}, weights)


def fit_beats(
    slopes: Floats,
    at: Integers,
    groups: Integers,
    blocks: Integers,
    trust: Floats,
    fine: Floats,
    waves: Waves,
) -> Floats:
    """Return the (part, beat) grid samples by which beats trail their templates; NaN for no P.

    Parameters
    ----------
    slopes
        (lead, grid sample): scale 1 in µV a sample.
    at, groups, blocks
        (beat,): its grid sample, its template and its block.
    trust
        (recorded lead, beat) weights from 0 to 1.
    fine, waves
        The templates' (template, lead, sample) scale 1, and their marks.
    """
    shifts = np.empty((len(PARTS), at.size), np.float32)
    for part, (first, before, last, after, scale, most) in PARTS.items():
        starts, stops = waves.common[:, first] + before, waves.common[:, last] + after
        shifts[part], sizes = fit.fit_part(
            slopes, at, groups, trust, fine, waves.scales[scale], waves.weights, starts, stops, most
        )
        if part == fit.P_WAVE:
            scatter = _scatter(sizes, groups, blocks - blocks[0])
            shifts[part, (sizes < MIN_P_SIZE) | (scatter > MAX_P_SCATTER)] = np.nan
    return shifts


def _scatter(sizes: Floats, groups: Integers, blocks: Integers) -> Floats:
    """Return, for each beat, how far the sizes of its template's beats stray from 1."""
    strays, members = np.minimum(np.abs(sizes - 1), 1), np.bincount(groups)[groups]
    # A template holds a share of each of its beats, which hides that much of their scatter.
    freedom = np.sqrt(1 - 1 / members)
    own, wider = (
        (np.bincount(sets, strays) / np.maximum(np.bincount(sets, freedom), 0.5))[sets]
        for sets in (groups, blocks)
    )
    return np.where(members >= MIN_P_BEATS, own, wider)
