"""Lays out a stretch for averaging: its blocks, their beats, and where the QRS lies in a beat."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cohort.analyses.declare import Inputs
from cohort.analyses.hfqrs.band import Band
from cohort.kernels.arrays import Doubles, Flags, Floats, Integers
from cohort.kernels.hfqrs.limits import median_limits
from cohort.phases import averaged_by
from cohort.tables.beats import BEATS
from cohort.tables.measures import MEASURES

#: A block's QRS limits are the median marks of the beats this near, so that they hardly jitter.
MARKS_REACH_S = 30.0
#: Pettersson's noise window: this long, starting this long after the QRS.
NOISE_S = 0.1
#: At fast rates it moves toward the QRS and then shrinks, keeping clear of the filter's ringing.
MIN_NOISE_S = 0.04
RINGING_S = 0.04
#: The next QRS is expected after this quantile of the RR intervals.
RR_QUANTILE = 0.1
BEATS_AT_ONCE = 10_000
#: A stretch may fall this short of a whole block.
BLOCK_TOLERANCE_S = 0.05
_COLUMNS = ("usable", "qrs_onset_s", "qrs_end_s")


class Unmeasurable(Exception):
    """A whole stretch has no HF-QRS. The arguments are an exclusion's reason and detail."""


@dataclass(frozen=True)
class Limits:
    """Where each lead's QRS and the noise window lie, in samples."""

    qrs_first: Integers
    qrs_stop: Integers
    noise_first: int
    noise_stop: int
    first: int
    """The earliest ``qrs_first``."""
    stop: int
    """The latest ``qrs_stop``."""

    def moved(self, samples: int) -> "Limits":
        return Limits(
            self.qrs_first + samples,
            self.qrs_stop + samples,
            self.noise_first + samples,
            self.noise_stop + samples,
            self.first + samples,
            self.stop + samples,
        )


@dataclass(frozen=True)
class PlannedBlock:
    start_s: float
    end_s: float
    time_s: Doubles
    usable: Flags
    """(lead, beat)."""
    limits: Limits
    """From a beat's time."""


def filtered_leads(inputs: Inputs) -> dict[str, str]:
    """Return the leads whose stated low-pass cuts into the band, each with words that say so."""
    high_hz = inputs.settings.hfqrs.high_hz
    needs = f"HF-QRS needs the band up to {high_hz:g} Hz"
    return {
        lead: f"{needs}; the file states a low-pass at {hz:g} Hz."
        for lead, hz in inputs.ecg.lowpass_hz.items()
        if hz < high_hz
    }


def check_stretch(inputs: Inputs, band: Band) -> None:
    """Raise Unmeasurable if the stretch is too slow, too short or filtered in every lead."""
    span, block_s = inputs.span, inputs.settings.hfqrs.block_s
    duration_s = span.end_s - span.start_s
    if not band.fits:
        raise Unmeasurable(
            "too_slow",
            f"HF-QRS needs {2 * band.high_hz:g} samples a second; this recording has "
            f"{band.fs_hz:g}.",
        )
    if (filtered := filtered_leads(inputs)) and len(filtered) == len(inputs.ecg.leads):
        raise Unmeasurable("filtered", filtered[inputs.ecg.leads[0]])
    if duration_s < block_s - BLOCK_TOLERANCE_S:
        raise Unmeasurable(
            "too_short", f"HF-QRS needs {block_s:g} s; this stretch lasts {duration_s:.1f} s."
        )


def plan_blocks(inputs: Inputs, band: Band) -> list[PlannedBlock]:
    """Cut the stretch into blocks, the last of which may be short. Raise Unmeasurable."""
    span, block_s = inputs.span, inputs.settings.hfqrs.block_s
    time_s, to_next_s, usable, marks_s = _usable_beats(inputs)
    if not (overall := _limits(marks_s, to_next_s, 0, time_s.size, band.fs_hz)):
        raise Unmeasurable("no_beats", "The stretch has no normal beat with a clean QRS.")

    n_blocks = math.ceil((span.end_s - span.start_s - BLOCK_TOLERANCE_S) / block_s)
    edges_s = [*(span.start_s + block_s * k for k in range(n_blocks)), span.end_s]
    is_one_window = span.phase in averaged_by("template")  # as one template for the stretch needs
    blocks = []
    for start_s, end_s in pairwise(edges_s):
        middle_s = (start_s + end_s) / 2
        times_s = start_s, end_s, middle_s - MARKS_REACH_S, middle_s + MARKS_REACH_S
        first, stop, low, high = time_s.searchsorted(times_s).tolist()
        near = None if is_one_window else _limits(marks_s, to_next_s, low, high, band.fs_hz)
        own = slice(first, stop)
        blocks.append(PlannedBlock(start_s, end_s, time_s[own], usable[:, own], near or overall))
    return blocks


def _usable_beats(
    inputs: Inputs,
) -> tuple[Doubles, Doubles, Flags, Floats]:
    """Return the stretch's beats that some lead can use.

    They come as times, the time to the next beat, ``usable`` by lead, and the QRS onset and end
    from the beat's time as (2, lead, beat), NaN where unusable. Unset beats may follow those.
    """
    time_s = inputs.tables[BEATS.name]["time_s"]
    measures, leads = inputs.tables[MEASURES.name], inputs.ecg.leads
    first, stop = time_s.searchsorted((inputs.span.start_s, inputs.span.end_s)).tolist()
    if not measures.height:
        stop = first
    names = measures.coded("lead").names  # each has a row for every beat
    usable = np.empty((len(leads), stop - first), bool)
    marks_s = np.empty((2, *usable.shape), np.float32)
    kept, count = np.empty(stop - first, np.int64), 0
    for start in range(first, stop, BEATS_AT_ONCE):
        part, rows = slice(start, min(start + BEATS_AT_ONCE, stop)), list(map(names.index, leads))
        flags, *limits_s = (measures.block(name, time_s.size, part)[rows] for name in _COLUMNS)
        own = np.flatnonzero(flags.any(axis=0))
        into, count = slice(count, count + own.size), count + own.size
        kept[into], usable[:, into] = start + own, flags.take(own, axis=1)
        marks_s[..., into] = np.where(flags, limits_s - time_s[part], np.nan).take(own, axis=2)
    kept, next_s = kept[:count], np.concatenate([time_s[1:], [np.inf]])
    return time_s[kept], next_s[kept] - time_s[kept], usable[:, :count], marks_s


def _limits(
    marks_s: Floats, to_next_s: Doubles, first: int, stop: int, fs_hz: float
) -> Limits | None:
    """Return the limits of the beats from ``first`` to ``stop``, if any of them has a QRS."""
    samples = np.empty(marks_s.shape[:2], np.int64)
    onset_s, end_s = median_limits(marks_s, first, stop, float(fs_hz), samples).tolist()
    if math.isnan(onset_s):
        return None
    rr_s = np.sort(to_next_s[first:stop]).item(int(RR_QUANTILE * (stop - first)))
    noise_first, noise_stop = (round(s * fs_hz) for s in noise_window_s(end_s, rr_s + onset_s))
    onsets, ends = samples
    return Limits(onsets, ends, noise_first, noise_stop, int(onsets.min()), int(ends.max()))


def noise_window_s(qrs_end_s: float, next_onset_s: float) -> tuple[float, float]:
    """Return the noise window between a QRS and the next."""
    stop_s = min(qrs_end_s + 2 * NOISE_S, next_onset_s - RINGING_S)
    first_s = max(stop_s - NOISE_S, qrs_end_s + RINGING_S)
    return first_s, max(stop_s, first_s + MIN_NOISE_S)
