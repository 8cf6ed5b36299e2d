"""Aligns each beat once for all leads, to a template that follows the QRS as it changes."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cohort.analyses.hfqrs.band import Band
from cohort.analyses.hfqrs.plan import Limits
from cohort.kernels.arrays import Floats, Integers
from cohort.kernels.beats.qrs_band import MAINS_HZ
from cohort.kernels.hfqrs.alignment import (
    PEAK_LAGS,
    STEPS_PER_SAMPLE,
    cross_correlate,
    cut_beats,
    find_peaks,
    interpolators,
    slope_patterns,
)
from cohort.kernels.hfqrs.similar import weighted_mean
from cohort.kernels.medians import upper_median

#: A beat is sought at least this far from its detected time.
SEARCH_S = 0.02
#: The lags on either side are a multiple of this, which fills the processor's vectors.
LAG_MULTIPLE = 16
#: Beats are matched by their differences over this lag, which ignore wander. Sharper ones would
#: line up the noise of a smooth QRS, and so invent HF-QRS.
SLOPE_LAG_S = 0.002
#: The matched part of a beat reaches this far beyond the QRS, and fades out there.
TAPER_S = 0.016
#: A template that strays this far from the detected times is drawn back, by a step a block too
#: small to blur an average. Otherwise its errors would add up over a day.
MAX_DRIFT_S = 0.005
DRIFT_CORRECTION_S = 0.00005

#: Four taps are plenty for a first template.
_ROUGH_BANK = interpolators(1.0, 0.0)


@dataclass(frozen=True)
class RawBeats:
    """Beats that still lie in their signal."""

    signal_uv: Floats
    firsts: Integers
    """Where each would start if its detected time were exact."""
    weights: Floats
    """(lead, beat): the inverse of the noise power, or 0."""
    limits: Limits


class Aligner:
    """Cuts the blocks of one stretch, in order. The first ``n_leads`` decide the shifts."""

    def __init__(self, band: Band, n_leads: int) -> None:
        self._fs_hz, self._n_leads = band.fs_hz, n_leads
        self._bank = interpolators(band.fs_hz, band.high_hz)
        self._max_lag = (
            -(-(round(SEARCH_S * band.fs_hz) + PEAK_LAGS) // LAG_MULTIPLE) * LAG_MULTIPLE
        )
        self._lag = max(round(SLOPE_LAG_S * band.fs_hz), 1)
        self._taper = round(TAPER_S * band.fs_hz)
        #: How many samples it may read beyond either end of a beat.
        self.reach = self._max_lag + self._bank.shape[1] // 2 + 4
        self._template_uv: Floats | None = None

    def cut(self, beats: RawBeats, out_uv: Floats) -> int:
        """Write (lead, beat, sample). Return how many samples the beats typically moved."""
        template_uv = self._template_uv
        if template_uv is None:
            template_uv = self._first_template(beats)
        shifts = self._shifts(beats, template_uv, 0)
        stray, steps_a_second = int(upper_median(shifts)), STEPS_PER_SAMPLE * self._fs_hz
        if abs(stray) > MAX_DRIFT_S * steps_a_second:
            shifts -= np.sign(stray) * max(round(DRIFT_CORRECTION_S * steps_a_second), 1)
        steps = beats.firsts * STEPS_PER_SAMPLE + shifts
        cut_beats(beats.signal_uv, steps, self._bank, beats.limits.first, out_uv)
        return round(stray / STEPS_PER_SAMPLE)

    def learn(self, beats_uv: Floats, weights: Floats, last_stop: int) -> None:
        """Make aligned beats the next block's template. No QRS ends after ``last_stop``."""
        mean_uv = np.zeros((self._n_leads, last_stop + self._taper), np.float32)
        if weighted_mean(beats_uv, weights, mean_uv):
            self._template_uv = mean_uv

    def _first_template(self, beats: RawBeats) -> Floats:
        # One beat is a sharp pattern even where the detected times jump between waves.
        clearest = beats.firsts[np.sqrt(beats.weights).sum(axis=0).argmax()]
        shifts = self._shifts(beats, beats.signal_uv, int(clearest))
        limit, length = self._max_lag * STEPS_PER_SAMPLE, beats.limits.stop + self._taper
        shifts = np.minimum(np.maximum(shifts - int(upper_median(shifts)), -limit), limit)
        steps = beats.firsts * STEPS_PER_SAMPLE + shifts
        rough_uv = np.empty((self._n_leads, steps.size, length), np.float32)
        cut_beats(
            beats.signal_uv[: self._n_leads], steps, _ROUGH_BANK, beats.limits.first, rough_uv
        )
        mean_uv = np.zeros((self._n_leads, length), np.float32)
        weighted_mean(rough_uv, beats.weights, mean_uv)
        return mean_uv

    def _shifts(self, beats: RawBeats, template_uv: Floats, origin: int) -> Integers:
        """Return the steps by which each beat best matches a template that starts at ``origin``."""
        lag, first = self._lag, beats.limits.first - self._taper
        length = (beats.limits.stop + self._taper - first) // 4 * 4
        patterns = np.empty((self._n_leads, length), np.float32)
        fade, hum = _fade_and_hum(length - lag, self._taper, self._fs_hz)
        slope_patterns(template_uv, origin + first, lag, fade, hum, patterns)
        correlation = np.zeros((beats.firsts.size, 2 * self._max_lag), np.float32)
        starts, scratch = beats.firsts + (first - self._max_lag), correlation[0].copy()
        cross_correlate(beats.signal_uv, starts, patterns, beats.weights, scratch, correlation)
        shifts = np.zeros(beats.firsts.size, np.int64)
        find_peaks(correlation, shifts)
        return shifts


@lru_cache(maxsize=256)
def _fade_and_hum(length: int, taper: int, fs_hz: float) -> tuple[Floats, Floats]:
    """Return each sample's weight in a match, and as (wave, sample) the mains that it ignores.

    Beats would otherwise line up with the mains' phase, which blurs the HF-QRS of every lead.
    """
    at = np.arange(length)
    fade = np.minimum(np.minimum(at, at[::-1]) / taper, 1)
    angle, root = 2 * np.pi / fs_hz * np.outer(at, MAINS_HZ), np.sqrt(fade)[:, None]
    basis, _ = np.linalg.qr(root * np.hstack([np.cos(angle), np.sin(angle)]))
    return fade.astype(np.float32), np.ascontiguousarray((root * basis).T, np.float32)
