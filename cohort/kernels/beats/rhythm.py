"""Names the atrial rhythm from the beats' timing and from what lies between them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohort.kernels.arrays import INFINITY, ZERO, Flags, Floats
from cohort.kernels.beats.labels import MAX_RUN_BEATS, NORMAL, PACED, PREMATURE
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.medians import running_quantile
from cohort.kernels.spans import runs

SINUS, ATRIAL_RUN, FIBRILLATION, FLUTTER, UNKNOWN = range(5)
#: Evidence is the median over this many beats on each side, and a verdict the majority over more.
EVIDENCE_BEATS, VOTING_BEATS = 10, 20
#: Fewer intervals than this between beats of normal shape show no rhythm.
MIN_INTERVALS = 5
#: In fibrillation the median interval differs from the last by more than this log ratio.
UNEVEN_LOG_RATIO = 0.06
#: There is a P wave from this likeness on. The limit in fibrillation rises with its unevenness.
MIN_P_LIKENESS, P_LIMIT, P_LIMIT_SLOPE, P_LIMIT_MOST = 0.5, 0.3, 1.4, 0.65
#: One lead's chance likeness must not count as a P wave, so the third best of twelve decides.
LEADS_PER_RANK = 5
#: The likeness of flutter waves, and of the coarse waves of some fibrillation.
FLUTTER_LIKENESS, COARSE_LIKENESS = 0.78, 0.6
#: With fewer cycles than this to a beat, the waves that repeat are the beat's own.
MIN_CYCLES_PER_BEAT = 1.85
#: A run has at least this many beats, whose intervals are under this time and this share of usual.
RUN_BEATS, RUN_RR_S, RUN_SHARE = 3, 0.56, 0.76
#: After an uneven rhythm, such as a child's, it must be under this share.
SURE_RUN_SHARE = 0.66
USUAL_BEATS = 8


class Atria(NamedTuple):
    """What was seen around each beat; see ``atrial``."""

    flutter_likeness: Floats
    cycle_s: Floats
    """The time after which the waves between beats repeat best."""


def name_rhythms(
    rr_s: Floats,
    labels: NDArray[np.int8],
    p_likeness: Floats,
    atria: Atria,
    speed: float,
    premature_share: float,
) -> NDArray[np.int8]:
    """Return the (beat,) rhythms, from ``SINUS`` to ``UNKNOWN``.

    Uneven intervals alone are not fibrillation: the P wave must be missing too.

    Parameters
    ----------
    rr_s, labels
        (beat,): the time since the beat before, NaN if unknown, and the label by shape.
    p_likeness, atria
        The result of ``usual_p_likeness``, and what else lies between the beats.
    speed
        How many times faster than an adult's the heart is.
    premature_share
        A beat is early under this share of the usual interval.
    """
    is_conducted = _is_conducted(labels)
    rhythms = np.where((p_likeness >= MIN_P_LIKENESS) & (labels != PACED), SINUS, UNKNOWN).astype(
        np.int8
    )
    rhythms[_atrial_runs(rr_s * np.float32(speed), labels, is_conducted, premature_share)] = (
        ATRIAL_RUN
    )
    counts = is_conducted & ~np.isnan(rr_s)
    counts[1:] &= is_conducted[:-1]
    if np.count_nonzero(counts) < MIN_INTERVALS:
        return rhythms
    has_waves = atria.flutter_likeness > COARSE_LIKENESS
    if has_waves.any():
        has_waves &= (
            running_quantile(rr_s, EVIDENCE_BEATS, 0.5) > MIN_CYCLES_PER_BEAT * atria.cycle_s
        )
    uneven = _unevenness(rr_s, counts)
    lacks_p = p_likeness < np.minimum(P_LIMIT + P_LIMIT_SLOPE * uneven, P_LIMIT_MOST)
    rhythms[_majority((uneven > UNEVEN_LOG_RATIO) & (lacks_p | has_waves))] = FIBRILLATION
    is_flutter = has_waves & (atria.flutter_likeness > FLUTTER_LIKENESS)
    if is_flutter.any():
        # Ventricular tachycardia and flutter repeat as well.
        is_flutter &= running_quantile(is_conducted.astype(np.float32), EVIDENCE_BEATS, 0.5) > 0
        rhythms[_majority(is_flutter)] = FLUTTER
    return rhythms


def labels_in_rhythm(labels: NDArray[np.int8], rhythms: NDArray[np.int8]) -> NDArray[np.int8]:
    """Return (beat,) ``labels`` that agree with the (beat,) ``rhythms``.

    A short atrial run's beats are premature. Without a sinus rhythm, no beat is.
    """
    labels = labels.copy()
    labels[(labels == PREMATURE) & ((rhythms == FIBRILLATION) | (rhythms == FLUTTER))] = NORMAL
    for first, stop in runs(rhythms == ATRIAL_RUN).tolist():
        if stop - first <= MAX_RUN_BEATS:
            labels[first:stop][labels[first:stop] == NORMAL] = PREMATURE
    return labels


def _majority(flags: Flags) -> Flags:
    if not flags.any():
        return flags
    return running_quantile(flags.astype(np.float32), VOTING_BEATS, 0.5) > 0


def _is_conducted(labels: NDArray[np.int8]) -> Flags:
    return (labels == NORMAL) | (labels == PREMATURE)


def usual_p_likeness(by_lead: Floats, labels: NDArray[np.int8]) -> Floats:
    """Return the (beat,) likeness in one of the best leads, or NaN where none could be compared.

    It rests on the (lead, beat) ``by_lead`` and the ``labels`` of ``EVIDENCE_BEATS`` on each side.
    """
    rows = np.where(_is_conducted(labels), by_lead, np.float32(np.nan))
    best_first = np.sort(-running_quantile(rows, EVIDENCE_BEATS, 0.5), axis=0)
    n_seen = (best_first == best_first).sum(axis=0)
    return -best_first[n_seen // LEADS_PER_RANK, np.arange(n_seen.size)]


def _unevenness(rr_s: Floats, counts: Flags) -> Floats:
    """Return the usual step from the last interval or, if less, from the one before: bigeminy."""
    log_rr, places = np.log(np.maximum(rr_s[counts], 1e-3)), np.flatnonzero(counts)
    steps = np.full((2, rr_s.size), np.nan, np.float32)
    for lag in (1, 2):
        steps[lag - 1, places[lag:]] = np.abs(log_rr[lag:] - log_rr[:-lag])
    return running_quantile(steps, EVIDENCE_BEATS, 0.5).min(axis=0)


def _atrial_runs(
    rr_s: Floats, labels: NDArray[np.int8], is_conducted: Flags, premature_share: float
) -> Flags:
    in_run = np.zeros(rr_s.size, bool)
    _mark_runs(rr_s, premature_share, in_run)
    # A recording may begin inside a run, which then shows only by its sudden end.
    backwards = np.zeros(min(rr_s.size, MAX_RUN_BEATS), bool)
    _mark_runs(rr_s[: backwards.size][::-1].copy(), premature_share, backwards)
    if backwards[-1]:
        in_run[: backwards[::-1].argmin()] = True
    for first, stop in runs(in_run).tolist():
        in_run[first:stop] = is_conducted[first:stop].mean() > 0.5
    for first, stop in runs(labels == PREMATURE).tolist():
        in_run[first:stop] |= stop - first >= RUN_BEATS
    return in_run


@kernel()
def _mark_runs(rr_s: Floats, premature_share: float, in_run: Flags) -> None:
    """Mark each fast rhythm that starts within two beats, until the rate before it is back."""
    usual_s, n_usual, i = np.empty(USUAL_BEATS, np.float32), 0, 0
    while i < rr_s.size:
        if n_usual >= RUN_BEATS and i + RUN_BEATS <= rr_s.size and rr_s[i + 1] < RUN_RR_S:
            limit_s = _run_limit_s(rr_s, i, usual_s[: min(n_usual, USUAL_BEATS)], premature_share)
            for earlier in range(i - 1, max(i - RUN_BEATS, 0) - 1, -1):
                if not rr_s[earlier] < limit_s:
                    break
                in_run[earlier] = True
            while limit_s and i < rr_s.size and not rr_s[i] >= limit_s:
                in_run[i] = True
                i += 1
        if i < rr_s.size and not np.isnan(rr_s[i]):
            usual_s[n_usual % USUAL_BEATS] = rr_s[i]
            n_usual += 1
        i += 1


@inner()
def _run_limit_s(rr_s: Floats, first: int, usual_s: Floats, premature_share: float) -> float:
    """Return the interval that ends a run which starts at this beat, or 0 if none starts."""
    # The median, unless it is one of the pauses of bigeminy.
    total_s, median_s, n_near = ZERO, INFINITY, 0
    for interval_s in usual_s:
        total_s, n_shorter = total_s + interval_s, 0
        for other_s in usual_s:
            n_shorter += other_s <= interval_s
        if 2 * n_shorter > usual_s.size:
            median_s = min(median_s, interval_s)
    before_s = min(1.12 * total_s / usual_s.size, median_s)
    for interval_s in usual_s:
        n_near += abs(interval_s - before_s) < 0.08 * before_s
    share = RUN_SHARE if n_near >= 0.6 * usual_s.size else SURE_RUN_SHARE
    limit_s = premature_share * before_s
    is_sudden = min(rr_s[first] / rr_s[first - 1], rr_s[first + 1] / rr_s[first]) < premature_share
    is_fast = rr_s[first] < limit_s
    for later in range(first + 1, first + RUN_BEATS):
        is_fast &= rr_s[later] < min(share * before_s, RUN_RR_S, limit_s)
    return limit_s if is_sudden and is_fast else 0.0
