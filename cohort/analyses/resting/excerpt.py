"""Chooses the run of beats on which a stretch is measured."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from cohort.analyses.declare import Inputs
from cohort.analyses.measures.delineation import measured_leads
from cohort.analyses.measures.time_scale import time_scale
from cohort.analyses.measures.unmeasured import WHOLE_BEAT_S, touching
from cohort.kernels.arrays import Doubles, Flags
from cohort.tables.beats import BAD_SPANS, BEATS
from cohort.tables.resting import PACED

#: A run lasts no longer than this for each beat that it may hold, so it bridges no long gap.
MAX_BEAT_S = 2.0


@dataclass(frozen=True)
class Excerpt:
    """Consecutive beats of every label."""

    part: slice
    """Which of the recording's beats they are."""
    time_s: Doubles
    is_dominant: Flags
    """(beat,): it has the label of the median beat, which is `normal` or `paced`."""
    clean: Flags
    """(recorded lead, beat): it lies in no bad span."""
    rr_s: float
    """The mean interval, or NaN."""
    rhythm: str | None
    time_scale: float


def choose_excerpt(inputs: Inputs) -> Excerpt | None:
    """Return the stretch's beats, or the cleanest run of them, or None if it has none."""
    ecg, beats, span = inputs.ecg, inputs.tables[BEATS.name], inputs.span
    time_s = beats["time_s"]
    first, stop = time_s.searchsorted((span.start_s, span.end_s)).tolist()
    if first == stop:
        return None
    labels = beats["label"]
    is_normal, is_paced = labels == "normal", labels == PACED
    scale = time_scale(ecg, time_s[is_normal], inputs.settings.measures.time_scale)
    spans = inputs.tables[BAD_SPANS.name]
    clean = ~touching(spans, measured_leads(ecg), time_s, WHOLE_BEAT_S / scale)[: ecg.n_recorded]
    part = slice(first, stop)
    is_mostly_paced = np.count_nonzero(is_paced[part]) > np.count_nonzero(is_normal[part])
    is_dominant = is_paced if is_mostly_paced else is_normal

    most = inputs.settings.resting.max_beats
    if stop - first > most or time_s[stop - 1] - time_s[first] > most * MAX_BEAT_S:
        run = _cleanest_run(time_s[part], clean[:, part] & is_dominant[part], most)
        part = slice(first + run.start, first + run.stop)
    rr_ms = beats["rr_ms"][part][1:]
    rr_ms = rr_ms[rr_ms > 0]
    rr_s = float(rr_ms.sum()) / rr_ms.size / 1000 if rr_ms.size else np.nan
    rhythms = Counter(beats["rhythm"][part].tolist())
    rhythm = PACED if is_mostly_paced else max(rhythms, key=rhythms.__getitem__)
    return Excerpt(part, time_s[part], is_dominant[part], clean[:, part], rr_s, rhythm, scale)


def _cleanest_run(time_s: Doubles, usable: Flags, most: int) -> slice:
    """Take the run with the most usable beats and leads, and of equal ones the middlemost."""
    starts = np.arange(time_s.size)
    stops = np.minimum(starts + most, time_s.searchsorted(time_s + most * MAX_BEAT_S))
    totals = np.append(0, usable.sum(axis=0).cumsum())
    off_centre = np.abs(starts + stops - time_s.size) / (2 * time_s.size)
    best = int(np.argmax(totals[stops] - totals[starts] - off_centre))
    return slice(best, int(stops[best]))
