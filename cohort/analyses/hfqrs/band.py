"""The high-frequency band at one sampling rate: its filter, and the RMS of what passes."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cohort.kernels.arrays import Doubles, Floats, Integers
from cohort.kernels.hfqrs.butterworth import Hertz, apply_gain, band_gain, fast_length, without_ramp
from cohort.kernels.hfqrs.power import window_rms
from cohort.settings.hfqrs import HfqrsSettings

#: A clock this much slow still counts as its nominal rate.
RATE_TOLERANCE = 1e-3
#: The length of the short filter that gauges a single beat's noise.
PROBE_S = 0.024


@dataclass(frozen=True)
class Band:
    fs_hz: float
    low_hz: float
    high_hz: float
    order: int

    @classmethod
    def of(cls, settings: HfqrsSettings, fs_hz: float) -> "Band":
        return cls(fs_hz, settings.low_hz, settings.high_hz, settings.filter_order)

    @property
    def fits(self) -> bool:
        return self.fs_hz >= 2 * self.high_hz * (1 - RATE_TOLERANCE)

    @property
    def reaches_half_rate(self) -> bool:
        return self.fs_hz <= 2 * self.high_hz * (1 + RATE_TOLERANCE)

    def gain(self, frequency_hz: Hertz) -> Doubles:
        """Return the amplitude gain of the forward and backward pass together."""
        high_hz = np.inf if self.reaches_half_rate else self.high_hz
        return band_gain(frequency_hz, self.fs_hz, self.low_hz, high_hz, self.order)

    def filter(self, beats_uv: Floats) -> Floats:
        """Filter (lead, sample) beats, whose ends must lie well clear of what is measured."""
        return apply_gain(without_ramp(beats_uv), _gains(self, fast_length(beats_uv.shape[-1])))

    def probe(self) -> Floats:
        """Return a short filter that passes as much white noise as the band does."""
        return _probe(self)


@lru_cache(maxsize=256)
def _gains(band: Band, length: int) -> Floats:
    return band.gain(np.fft.rfftfreq(length, 1 / band.fs_hz)).astype(np.float32)


@lru_cache(maxsize=64)
def _probe(band: Band) -> Floats:
    n_taps = 4 * max(round(PROBE_S * band.fs_hz / 4), 3)
    response = np.fft.irfft(_gains(band, 32 * n_taps).astype(np.float64))
    window = np.hanning(n_taps + 1)[:-1]
    taps = np.roll(response, n_taps // 2)[:n_taps] * window
    taps -= window * taps.sum() / window.sum()  # an electrode's offset must not pass
    return (taps * np.sqrt((response**2).sum() / (taps**2).sum())).astype(np.float32)


def rms_uv(filtered_uv: Floats, first: Integers | int, stop: Integers | int) -> Floats:
    """Return each lead's RMS from sample ``first`` to ``stop``, which may differ by lead."""
    edges = np.empty((2, len(filtered_uv)), np.int64)
    edges[0], edges[1] = first, stop
    return window_rms(np.ascontiguousarray(filtered_uv), edges[0], edges[1])
