"""Aligns beats to a template and cuts them out, both below one sample."""

from functools import cache

import numpy as np

from cohort.kernels.arrays import ONE, ZERO, Floats, Integers
from cohort.kernels.compiled import kernel
from cohort.kernels.lanes import (
    NARROW,
    load,
    store,
)
from cohort.kernels.prefetch import prefetch
from cohort.kernels.products import add_multiple, correlate, dot

#: Shifts are rounded to this many steps a sample, which costs under 0.05% at half the rate.
STEPS_PER_SAMPLE = 32
KAISER_BETA = 4.5
#: Taps times the share of the rate between the band's edge and its image, for that window.
TAPS_BY_TRANSITION = 3.0
MAX_TAPS = 64


@cache
def interpolators(fs_hz: float, high_hz: float) -> Floats:
    """Return (step, tap) windowed sincs for a rate ``fs_hz``, flat up to ``high_hz``.

    Row ``p`` gives the signal ``p`` steps after tap ``taps / 2 - 1``. Nothing can shift a wave at
    exactly half the rate, so a band that ends there is flat to 96% of it.
    """
    transition = max(1 - 2 * high_hz / fs_hz, TAPS_BY_TRANSITION / MAX_TAPS)
    taps = 4 * int(np.ceil(TAPS_BY_TRANSITION / transition / 4))
    offset = (
        np.arange(taps) - (taps // 2 - 1) - np.arange(STEPS_PER_SAMPLE)[:, None] / STEPS_PER_SAMPLE
    )
    bank = np.sinc(offset) * np.i0(KAISER_BETA * np.sqrt(1 - (2 * offset / taps) ** 2))
    return (bank / bank.sum(axis=1, keepdims=True)).astype(np.float32)


@kernel()
def slope_patterns(
    template_uv: Floats, first: int, lag: int, fade: Floats, hum: Floats, out: Floats
) -> None:
    """Make the taps whose correlation with a beat is that of its slopes with a template's.

    Differencing the template a second time spares differencing every beat.

    Parameters
    ----------
    template_uv, first, lag
        (lead, sample), the first sample to match, and the samples over which a slope is taken.
    fade, hum
        Each slope's (tap,) weight, and the (wave, tap) that are projected out.
    out
        (lead, tap), written. It has ``lag`` more taps.
    """
    slopes, kept = np.empty(fade.size, np.float32), np.empty(fade.size, np.float32)
    for lead in range(out.shape[0]):
        early, late = template_uv[lead, first:], template_uv[lead, first + lag :]
        for i in range(slopes.size):
            slopes[i] = late[i] - early[i]
            kept[i] = slopes[i] * fade[i]
        for wave in range(hum.shape[0]):
            add_multiple(kept, -dot(slopes, hum[wave]), hum[wave])
        for i in range(out.shape[1]):
            out[lead, i] = ZERO
        add_multiple(out[lead, lag:], ONE, kept)
        add_multiple(out[lead, : kept.size], -ONE, kept)


@kernel()
def cross_correlate(
    signal_uv: Floats,
    starts: Integers,
    patterns: Floats,
    weights: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    """Correlate each beat with a pattern, summed over the leads.

    Parameters
    ----------
    signal_uv, starts
        (lead, sample), and the (beat,) samples of the first lag.
    patterns, weights
        (lead, tap), and (lead, beat). A lead with a gap near a beat has no say in it.
    scratch, out
        (lag,), and (beat, lag), to which the correlations are added.
    """
    for lead in range(patterns.shape[0]):
        for beat in range(starts.size):
            weight = weights[lead, beat]
            if weight > 0:
                correlate(signal_uv[lead], starts[beat], patterns[lead], scratch)
                if np.isfinite(dot(scratch, scratch)):
                    add_multiple(out[beat], weight, scratch)


@kernel()
def cut_beats(signal_uv: Floats, steps: Integers, bank: Floats, level_at: int, out: Floats) -> None:
    """Cut out beats that begin between samples.

    Parameters
    ----------
    signal_uv, steps
        (lead, sample), and where each (beat,) begins, in ``STEPS_PER_SAMPLE`` a sample.
    bank
        The result of ``interpolators``.
    level_at
        The level of this sample of each beat is taken off first, so that the taps' ripple and
        rounding act on the beat and not on an electrode's offset.
    out
        (lead, beat, sample) in µV, written.
    """
    n_taps, n_samples = bank.shape[1], out.shape[2]
    centred = np.empty(n_samples + n_taps, np.float32)
    for lead in range(signal_uv.shape[0]):
        for beat in range(steps.size):
            first = steps[beat] // STEPS_PER_SAMPLE - (n_taps // 2 - 1)
            if lead + 1 < signal_uv.shape[0]:
                prefetch(signal_uv[lead + 1], first, centred.size)
            source = signal_uv[lead, first:]
            level_uv = source[level_at + n_taps // 2 - 1]
            for start in range(0, centred.size, NARROW):
                at = min(start, centred.size - NARROW)
                store(centred, at, load(source, at, NARROW) - level_uv)
            correlate(centred, 0, bank[steps[beat] % STEPS_PER_SAMPLE], out[lead, beat])


#: How many lags on either side of a peak its interpolation needs.
PEAK_LAGS = 6


def _peak_bank() -> Floats:
    """Return (tap, step) sincs for the half lag on either side of the middle tap."""
    steps = np.arange(-STEPS_PER_SAMPLE // 2, STEPS_PER_SAMPLE // 2 + 1) / STEPS_PER_SAMPLE
    offset = np.arange(-PEAK_LAGS, PEAK_LAGS + 1)[:, None] - steps
    bank = np.sinc(offset) * np.i0(8 * np.sqrt(1 - (offset / (PEAK_LAGS + 1)) ** 2))
    return (bank / bank.sum(axis=0)).astype(np.float32)


_PEAK_BANK = _peak_bank()


@kernel()
def find_peaks(correlation: Floats, out_steps: Integers) -> None:
    """Find where each beat's correlation peaks, below one sample.

    A parabola through three lags would pull peaks toward whole samples; a sinc does not. Every
    local maximum is refined, since the highest may lie between two lags that are not.

    Parameters
    ----------
    correlation
        (beat, lag).
    out_steps
        (beat,) steps from the middle lag, written where a row has a peak.
    """
    fine = np.empty(STEPS_PER_SAMPLE + 1, np.float32)
    for beat in range(correlation.shape[0]):
        row, top = correlation[beat], np.float32(0.0)
        for lag in range(PEAK_LAGS, row.size - PEAK_LAGS):
            if row[lag] <= 0 or row[lag] < row[lag - 1] or row[lag] < row[lag + 1]:
                continue
            for step in range(fine.size):
                fine[step] = 0.0
            for tap in range(2 * PEAK_LAGS + 1):
                add_multiple(fine, row[lag - PEAK_LAGS + tap], _PEAK_BANK[tap])
            for step in range(fine.size):
                if fine[step] > top:
                    top = fine[step]
                    out_steps[beat] = (
                        (lag - row.size // 2) * STEPS_PER_SAMPLE + step - STEPS_PER_SAMPLE // 2
                    )
