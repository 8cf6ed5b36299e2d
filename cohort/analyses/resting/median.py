"""The median beat of some beats, with its marks over all leads."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohort.analyses.declare import Inputs
from cohort.analyses.measures.analysis import moved_marks
from cohort.analyses.measures.delineation import measured_leads
from cohort.analyses.measures.unmeasured import WHOLE_BEAT_S, WITHOUT_P, touching
from cohort.analyses.resting.excerpt import Excerpt
from cohort.kernels.arrays import Doubles, Flags, Floats
from cohort.kernels.resting.global_marks import find_p_limits, pool_marks
from cohort.kernels.resting.median_beat import (
    BEAT_SAMPLE,
    MEDIAN_HZ,
    N_SAMPLES,
    align_beats,
    take_medians,
)
from cohort.kernels.waves.layout import N_MARKS, P_END, P_ONSET, QRS_END, QRS_ONSET, T_END, T_PEAK
from cohort.leads import LIMB, derivations
from cohort.tables.beats import BAD_SPANS, BEATS
from cohort.tables.measures import MEASURES
from cohort.tables.resting import PACED

#: The quantile of the leads that gives each mark. The outermost lead is too often a stray one.
QUANTILES = {
    **{"p_onset_s": 0.25, "p_peak_s": 0.5, "qrs_onset_s": 0.25},
    **{"qrs_end_s": 0.75, "t_peak_s": 0.5, "t_end_s": 0.75},
}
_QUANTILES = np.array(list(QUANTILES.values()))
#: The place and quantile of each limit of P, for when a reviewer has set it.
_P_LIMITS = {"p_onset_s": (P_ONSET, 0.25), "p_end_s": (P_END, 0.75)}
_COLUMNS = (*QUANTILES, "isoelectric_s", "isoelectric_uv")
#: A beat gives the median nothing from this many samples before an ectopic beat that follows it.
ECTOPIC_GAP_SAMPLES = 50
#: The zero level is the mean of this many samples before the QRS onset.
ZERO_SAMPLES = 5
#: The beats' samples, with what interpolating and aligning them takes, lie within this time.
MARGIN_S = 1.0


@dataclass(frozen=True)
class MedianBeat:
    leads: tuple[str, ...]
    """The recorded leads that have one, then the limb leads that follow from them."""
    signal_uv: Floats
    """(lead, sample), NaN where no beat has the sample."""
    noise_uv: Floats
    """(lead,): the standard error."""
    n_recorded: int
    step_ms: float
    marks: Doubles
    """(mark,) fractional samples, NaN where absent. It has no P peak and no QRS peaks."""
    n_beats: int


def median_beat(inputs: Inputs, excerpt: Excerpt) -> MedianBeat | None:
    """Return None if no lead has a clean beat of the dominant label with a whole QRS complex."""
    ecg, own = inputs.ecg, excerpt.is_dominant
    used = np.ascontiguousarray(excerpt.clean[:, own])
    if not used.any():
        return None
    fs_hz, step_s = float(ecg.fs_hz), 1 / (MEDIAN_HZ * excerpt.time_scale)
    start, signal_uv = _recorded_uv(inputs, excerpt)
    at, step = excerpt.time_s[own] * fs_hz - start, step_s * fs_hz
    align_beats(signal_uv, at, step, used)

    stored = _stored(inputs, excerpt.part)
    marks_s = np.ascontiguousarray(stored[:-2, :, own])
    beats_s = (at + start) / fs_hz
    pooled = pool_marks(marks_s, beats_s, used, _QUANTILES, step_s)
    p_onset, p_peak, onset, j_point, t_peak, t_end = pooled.tolist()
    if not ZERO_SAMPLES < onset < j_point:
        return None
    median_uv = np.empty((len(used), N_SAMPLES), np.float32)
    noise_uv = np.empty(len(used), np.float32)
    knots = stored[-2], stored[-1].astype(np.float32), np.ascontiguousarray(excerpt.clean)
    lengths = _lengths(excerpt, step_s)
    take_medians(signal_uv, start, fs_hz, knots, at, lengths, step, used, median_uv, noise_uv)
    if excerpt.rhythm != PACED:  # whose stimulus lies there
        before_uv = median_uv[:, int(onset) - ZERO_SAMPLES : int(onset)]
        median_uv -= before_uv.sum(axis=1, keepdims=True) / np.float32(ZERO_SAMPLES)

    rows = np.flatnonzero(~np.isnan(median_uv[:, BEAT_SAMPLE]))
    if not rows.size:
        return None
    median_uv, noise_uv = median_uv[rows], noise_uv[rows]
    marks = np.full(N_MARKS, np.nan)
    marks[QRS_ONSET], marks[QRS_END], marks[T_PEAK], marks[T_END] = onset, j_point, t_peak, t_end
    if excerpt.rhythm not in (*WITHOUT_P, PACED):
        last_t_end = (t_end if t_end > 0 else j_point) - excerpt.rr_s / step_s
        first = int(last_t_end) if last_t_end > 0 else 0
        by_speed, marks[P_END] = find_p_limits(median_uv, noise_uv, p_peak, first, int(onset))
        # The onset is faint, and the two ways of finding it err on different waves.
        marks[P_ONSET] = (by_speed + p_onset) / 2 if p_onset > 0 else by_speed
        for mark, sample in _reviewed_p_limits(inputs, excerpt, beats_s, used, step_s):
            marks[mark] = sample
        if marks[P_END] <= marks[P_ONSET]:  # the reviewer has marked another wave
            marks[P_END] = np.nan

    recorded = tuple(ecg.leads[row] for row in rows.tolist())
    leads, sources, weights = _limb_leads(recorded, _excluded_limb_leads(inputs, excerpt))
    if sources:
        median_uv = np.concatenate([median_uv, weights @ median_uv[sources]])
        noise_uv = np.append(noise_uv, np.sqrt(weights**2 @ noise_uv[sources] ** 2))
    n_beats = int(np.count_nonzero(used.any(axis=0)))
    return MedianBeat(leads, median_uv, noise_uv, rows.size, step_s * 1000, marks, n_beats)


def _reviewed_p_limits(
    inputs: Inputs, excerpt: Excerpt, beats_s: Doubles, used: Flags, step_s: float
) -> Iterator[tuple[int, float]]:
    """Yield each limit of P of which a reviewer set most marks, with the sample that they give."""
    for column, is_moved in moved_marks(inputs, *_P_LIMITS).items():
        (mark, quantile), cells = _P_LIMITS[column], (slice(len(used)), excerpt.is_dominant)
        stored_s = inputs.tables[MEASURES.name].block(column, is_moved.shape[1], excerpt.part)
        marks_s = np.array([stored_s[cells]], order="C")
        if is_moved[:, excerpt.part][cells][used].sum() > np.isfinite(marks_s[0, used]).sum() / 2:
            sample = pool_marks(marks_s, beats_s, used, np.array([quantile]), step_s).item()
            if not np.isnan(sample):
                yield mark, sample


def _recorded_uv(inputs: Inputs, excerpt: Excerpt) -> tuple[int, Floats]:
    """Return the first sample, and the recorded leads from there to the end of the beats."""
    ecg = inputs.ecg
    if not ecg.is_windowed:
        return 0, next(ecg.windows(0.0)).signal_uv[: ecg.n_recorded]
    start = max(int((excerpt.time_s[0] - MARGIN_S) * ecg.fs_hz), 0)
    stop = min(int((excerpt.time_s[-1] + MARGIN_S) * ecg.fs_hz), ecg.n_samples)
    return start, ecg.read_uv(start, stop)[: ecg.n_recorded]


def _stored(inputs: Inputs, part: slice) -> Doubles:
    """Return the (column, recorded lead, beat) values of some beats in ``measures``."""
    measures, n_beats = inputs.tables[MEASURES.name], inputs.tables[BEATS.name].height
    stored = np.empty((len(_COLUMNS), inputs.ecg.n_recorded, part.stop - part.start))
    for values, name in zip(stored, _COLUMNS, strict=True):
        values[:] = measures.block(name, n_beats, part)[: len(values)]
    return stored


def _lengths(excerpt: Excerpt, step_s: float) -> NDArray[np.int64]:
    """Return how many samples each dominant beat gives, which keeps bigeminy out of T."""
    own = excerpt.is_dominant
    lengths = np.full(own.size, N_SAMPLES)
    if not own.all():
        room = BEAT_SAMPLE + np.diff(excerpt.time_s) / step_s - ECTOPIC_GAP_SAMPLES
        lengths[:-1] = np.where(own[1:], N_SAMPLES, np.minimum(room, N_SAMPLES))
    return lengths[own]


def _excluded_limb_leads(inputs: Inputs, excerpt: Excerpt) -> frozenset[str]:
    """Return those that a reviewer excluded in all of the beats. They are not derived again."""
    spans = inputs.tables[BAD_SPANS.name]
    if not (spans.height and (is_review := spans["reason"] == "review").any()):
        return frozenset()
    leads, time_s = measured_leads(inputs.ecg), excerpt.time_s[excerpt.is_dominant]
    touched = touching(spans.take(is_review), leads, time_s, WHOLE_BEAT_S / excerpt.time_scale)
    return frozenset(compress(leads, map(all, touched))).intersection(LIMB)


@lru_cache(maxsize=256)
def _limb_leads(
    recorded: tuple[str, ...], excluded: frozenset[str]
) -> tuple[tuple[str, ...], list[int], NDArray[Any]]:
    """Return all leads, the two rows that give the missing limb leads, and their weights."""
    wanted = set(LIMB) - excluded
    derived = {x: terms for x, terms in derivations(recorded, "kors").items() if x in wanted}
    sources = [recorded.index(lead) for lead in next(iter(derived.values()), ())]
    weights = np.array([list(terms.values()) for terms in derived.values()], np.float32)
    return (*recorded, *derived), sources, weights
