"""Welch spectra and coherence of signals with gaps, and the coherence that chance gives."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from cohort.kernels.arrays import Doubles, Flags, Integers
from cohort.kernels.modulation.resample import Sampled
from cohort.kernels.spans import runs

#: Neighbouring bins of a Hann window are correlated, so each after the first counts as this much
#: of an independent chance. Calibrated on white noise.
BIN_INDEPENDENCE = 0.93


@dataclass(frozen=True)
class Welch:
    """Hann-windowed, linearly detrended segments, without zero padding."""

    fs_hz: float
    length: int
    step: int
    max_interpolated: float

    @cached_property
    def frequency_hz(self) -> Doubles:
        return np.arange(self.length // 2 + 1, dtype=np.float64) * (self.fs_hz / self.length)

    @cached_property
    def window(self) -> Doubles:
        return np.sin(np.pi * np.arange(self.length) / self.length) ** 2

    @cached_property
    def _scaled_window(self) -> Doubles:
        return self.window * np.sqrt(2 / (self.fs_hz * (self.window * self.window).sum()))

    def starts(self, *signals: Sampled) -> Integers:
        """Lay segments from the start of each run that all signals cover, and keep the sound."""
        covered = runs(np.isfinite(sum(signal.values for signal in signals))).tolist()
        starts = np.array(
            [at for a, b in covered for at in range(a, b - self.length + 1, self.step)], np.int64
        )
        for signal in signals:
            shares = self.cut(signal.interpolated, starts).sum(axis=1) / self.length
            starts = starts[shares <= self.max_interpolated]
        return starts

    def cut(self, values: Doubles | Flags, starts: Integers) -> NDArray:
        return values[starts[:, None] + np.arange(self.length)]

    def transforms(self, signal: Sampled, starts: Integers) -> NDArray[np.complex128]:
        """Return (segment, frequency) values whose mean square is the one-sided density."""
        transforms = np.fft.rfft(_detrend(self.cut(signal.values, starts)) * self._scaled_window)
        # Zero and the Nyquist rate have no mirror image to fold in.
        transforms[:, :: self.length // 2 + self.length % 2] *= 0.5**0.5
        return transforms

    def spectrum(self, signal: Sampled) -> "Spectrum | None":
        """Return the signal's power density, or None if it holds no segment."""
        if signal.values.size < self.length or not (starts := self.starts(signal)).size:
            return None
        share = np.count_nonzero(self.cut(signal.interpolated, starts)) / starts.size / self.length
        return Spectrum(self, starts, density(self.transforms(signal, starts)), float(share))

    def bins(self, low_hz: float, high_hz: float) -> Integers:
        """Return the bins whose centre lies in a band, edges included."""
        frequency_hz = self.frequency_hz.round(12)
        return np.flatnonzero((frequency_hz >= low_hz) & (frequency_hz <= high_hz))

    def chance_threshold(self, starts: Integers, bins: Integers, level: float) -> float:
        """Return the coherence that independent series exceed in some bin with chance ``level``.

        In one bin, n independent segments exceed c with chance (1 − c)^(n − 1). Overlapping
        segments count for less, by Welch's formula, and Šidák's rule extends one bin to the band.
        It needs two segments.
        """
        n_overlaps = int(np.count_nonzero(starts[1:] - starts[:-1] < self.length))
        return _threshold(self, starts.size, n_overlaps, tuple(bins.tolist()), level)


@dataclass(frozen=True)
class Spectrum:
    welch: Welch
    starts: Integers
    density: Doubles
    interpolated_share: float

    def power(self, low_hz: float, high_hz: float) -> float:
        """Integrate the density. A bin on the band's edge counts by the part that lies inside."""
        return float(self.density @ _inside_hz(self.welch, low_hz, high_hz))


@lru_cache(maxsize=256)
def _inside_hz(welch: Welch, low_hz: float, high_hz: float) -> Doubles:
    half_hz = welch.frequency_hz[1] / 2
    inside_hz = np.minimum(welch.frequency_hz + half_hz, high_hz)
    return np.maximum(inside_hz - np.maximum(welch.frequency_hz - half_hz, low_hz), 0)


@lru_cache(maxsize=256)
def _threshold(
    welch: Welch, n_segments: int, n_overlaps: int, bins: tuple[int, ...], level: float
) -> float:
    # What each bin picks out of a segment. Detrending widens the lowest, so they overlap most.
    turns = np.outer(bins, np.arange(welch.length)) / welch.length
    probes = _detrend(welch.window * np.exp(2j * np.pi * turns))
    shared = (probes[:, welch.step :] * probes[:, : welch.length - welch.step].conj()).sum(axis=1)
    correlation = np.abs(shared) / (np.abs(probes) ** 2).sum(axis=1)
    freedom = (n_segments - 1) / (1 + 2 * correlation**2 * n_overlaps / n_segments)
    independence = (1 + BIN_INDEPENDENCE * (len(bins) - 1)) / len(bins)
    low, high = 0.0, 1.0
    for _ in range(30):
        middle = (low + high) / 2
        chance = 1 - np.prod(1 - (1 - middle) ** freedom) ** independence
        low, high = (middle, high) if chance > level else (low, middle)
    return high


def _detrend(segments: NDArray) -> NDArray:
    """Subtract each row's least-squares line, in place."""
    lines = _unit_lines(segments.shape[1])
    segments -= np.einsum("sl,lk->sk", np.einsum("sk,lk->sl", segments, lines), lines)
    return segments


@lru_cache(maxsize=16)
def _unit_lines(length: int) -> Doubles:
    """Return a constant and a ramp of length 1, which are orthogonal."""
    lines = np.array([np.ones(length), np.arange(length) - (length - 1) / 2])
    return lines / np.linalg.norm(lines, axis=1, keepdims=True)


def density(transforms: NDArray[np.complex128]) -> Doubles:
    return (transforms.real**2 + transforms.imag**2).sum(axis=0) / len(transforms)


def coherence(first: NDArray[np.complex128], second: NDArray[np.complex128]) -> Doubles:
    """Return the (frequency,) magnitude-squared coherence, with NaN where a signal has no power.

    Parameters
    ----------
    first, second
        (segment, frequency), from ``Welch.transforms``.
    """
    cross = (first * second.conj()).sum(axis=0) / len(first)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.minimum(np.abs(cross) ** 2 / (density(first) * density(second)), 1.0)
