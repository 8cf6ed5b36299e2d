"""The filters that bring any recording to one low rate and to the band of the QRS complex."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cohort.kernels.arrays import Doubles, Floats
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.lanes import (
    NARROW,
    filled,
    load,
    load_part,
    pair_sums,
    store,
)
from cohort.kernels.products import correlate, dot

MAINS_HZ = (50.0, 60.0)
#: Every time constant suits hearts up to this rate, and shrinks in proportion for faster ones.
HUMAN_MAX_BPM = 300.0
MIN_WORKING_HZ = 120.0
BLOCK_S = 0.5
BAND_CENTRE_HZ = 17.0
BAND_SD_S = 0.018
ENVELOPE_SD_S = 0.030


class Design(NamedTuple):
    """The filters and block lengths for one sampling rate and one range of heart rates."""

    speed: float
    """How many times faster than an adult's the heart is taken to be."""
    factor: int
    """How many recorded samples make one working sample."""
    adult_hz: float
    """Working samples in a second of human time, which is shorter for a faster heart."""
    block: int
    """Working samples in a block, the unit in which levels and noise are followed."""
    raw_block: int
    """Recorded samples in about half a second: a whole number of blocks."""
    lowpass: Floats
    bandpass: Floats
    envelope: Floats
    mains: Floats
    """Tapered cosines and sines that give a raw block's amplitude at each mains frequency."""


@lru_cache(maxsize=32)
def design(fs_hz: float, max_rate_bpm: float) -> Design:
    """Design the filters for a sampling rate ``fs_hz`` and hearts of up to ``max_rate_bpm``.

    All are symmetric or antisymmetric, so none delays a beat.
    """
    speed = max(max_rate_bpm / HUMAN_MAX_BPM, 1.0)
    factor = max(int(fs_hz / speed / MIN_WORKING_HZ), 1)
    adult_hz = fs_hz / speed / factor
    block = round(BLOCK_S * adult_hz)
    raw_block = block * factor * round(speed)

    time_s = (
        np.arange(-round(3 * BAND_SD_S * adult_hz), round(3 * BAND_SD_S * adult_hz) + 1) / adult_hz
    )
    bell = np.exp(-0.5 * (time_s / BAND_SD_S) ** 2)
    even = bell * np.cos(2 * np.pi * BAND_CENTRE_HZ * time_s)
    even -= bell * even.sum() / bell.sum()
    reach = round(2 * ENVELOPE_SD_S * adult_hz)
    envelope = np.exp(-0.5 * (np.arange(-reach, reach + 1) / adult_hz / ENVELOPE_SD_S) ** 2)

    taper = np.hanning(raw_block + 2)[1:-1]
    mains = _sinusoids(np.arange(raw_block) / fs_hz) * taper * 2 / taper.sum()
    filters = _lowpass(fs_hz / speed), even, envelope / envelope.sum(), mains
    taps = (f.astype(np.float32) for f in filters)
    return Design(speed, factor, adult_hz, block, raw_block, *taps)


def _sinusoids(time_s: Doubles) -> Doubles:
    return np.array([wave(2 * np.pi * hz * time_s) for hz in MAINS_HZ for wave in (np.cos, np.sin)])


def _lowpass(fs_hz: float) -> Doubles:
    """Average over a cycle of 50 Hz and of 60 Hz, which removes both with their harmonics."""
    half_s = sum(0.5 / hz for hz in MAINS_HZ)
    reach = max(int(half_s * fs_hz), 2)
    time_s = np.arange(-reach, reach + 1) / fs_hz
    taps = np.clip(half_s - np.abs(time_s), 0, 1 / max(MAINS_HZ))
    taps /= taps.sum()
    # Sampling moves the zeros a little; the least change of the taps puts them back.
    gains = np.vstack([np.ones(taps.size), _sinusoids(time_s)[::2]])
    return taps + np.linalg.lstsq(gains, [1, 0, 0] - gains @ taps, rcond=1e-6)[0]


@kernel()
def decimate(lead_uv: Floats, taps: Floats, factor: int, out: Floats) -> None:
    """Low-pass one lead, and keep every ``factor``-th sample.

    Parameters
    ----------
    lead_uv, taps
        (sample,) without NaN and at least a raw block long, and an odd number of symmetric taps.
    out
        (working sample,) in µV, written.
    """
    n, reach = lead_uv.size, taps.size // 2
    whole, last = -(-reach // factor), (n - 1 - reach) // factor
    # Lanes read a little past the last tap.
    stop = min((n - taps.size - NARROW + reach) // factor, last) + 1
    for start in range(whole, stop, NARROW):
        j = min(start, stop - NARROW)
        early = _four_outputs(lead_uv, taps, j * factor - reach, factor)
        late = _four_outputs(lead_uv, taps, (j + 4) * factor - reach, factor)
        store(out, j, pair_sums(early, late))
    for j in range(stop, last + 1):
        out[j] = dot(taps, lead_uv[j * factor - reach :])
    # A cut-off filter lets mains through, so the ends take the nearest whole result.
    for j in range(whole):
        out[j] = out[whole]
    for j in range(last + 1, out.size):
        out[j] = out[last]


@inner()
def _four_outputs(lead_uv: Floats, taps: Floats, first: int, factor: int) -> Any:
    """Return lanes in which each pair adds up to one output."""
    a = b = c = d = filled(0, NARROW)
    for k in range(0, taps.size, NARROW):
        some, at = load_part(taps, k, taps.size - k, NARROW), first + k
        a += some * load(lead_uv, at, NARROW)
        b += some * load(lead_uv, at + factor, NARROW)
        c += some * load(lead_uv, at + 2 * factor, NARROW)
        d += some * load(lead_uv, at + 3 * factor, NARROW)
    return pair_sums(pair_sums(a, b), pair_sums(c, d))


@inner()
def _filter_held(padded: Floats, margin: int, taps: Floats, out: Floats) -> None:
    """Apply centred taps to the values between two margins, which take those of the ends."""
    for i in range(margin):
        padded[i], padded[margin + out.size + i] = padded[margin], padded[margin + out.size - 1]
    correlate(padded, margin - taps.size // 2, taps, out)


@kernel()
def band_envelope(
    smooth_uv: Floats,
    bandpass: Floats,
    envelope: Floats,
    out: Floats,
) -> None:
    """Measure the running RMS of one lead's QRS band.

    Parameters
    ----------
    smooth_uv
        (working sample,).
    bandpass, envelope
        The symmetric taps that pick the band, and those that smooth its square.
    out
        (working sample,) in µV, written.
    """
    margin = max(bandpass.size, envelope.size) // 2
    padded = np.empty(out.size + 2 * margin, np.float32)
    middle = padded[margin:]
    for i in range(out.size):
        middle[i] = smooth_uv[i]
    _filter_held(padded, margin, bandpass, out)
    for i in range(out.size):
        middle[i] = out[i] * out[i]
    _filter_held(padded, margin, envelope, out)
    for i in range(out.size):
        out[i] = np.sqrt(out[i])
