"""The quadratic-spline wavelet transform of Martínez and others (2004)."""

import numpy as np
import pywt
from numpy.typing import NDArray

from cohort.kernels.arrays import ONE, ZERO, Floats
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.waves.layout import GRID_HZ, QRS_END, QRS_ONSET

#: The bank's low-pass h = [1, 3, 3, 1] / 8 is PyWavelets' quadratic spline, and its high-pass g is
#: Haar's difference. Going from one scale to the next comes to h and Haar's mean: five taps.
_TAPS = np.convolve(pywt.Wavelet("bior3.1").rec_lo, pywt.Wavelet("haar").rec_lo)
_TAPS = (_TAPS / _TAPS.sum()).astype(np.float32)


@kernel()
def finest_scale(signal_uv: Floats, start: int, fs_hz: float, first: int, out: Floats) -> None:
    """Compute scale 1 of each lead: its rise in µV over each 4 ms.

    A grid sample is the signal's mean over 4 ms, or over one sample if that is longer.

    Parameters
    ----------
    signal_uv, start, fs_hz
        (lead, sample), the sample at which it begins, and its samples in an adult's second.
    first, out
        The first grid sample, and (lead, grid sample), written. Gaps and what lies off the signal
        are NaN.
    """
    count = out.shape[1] + 1
    width = max(fs_hz / GRID_HZ, 1.0)
    n_taps = int(np.ceil(width)) + 1
    taps = np.empty((count, n_taps - 1), np.float32)
    origins = np.empty(count, np.uint64)
    low, high = count, 0
    for j in range(count):
        left = (first + j) * fs_hz / GRID_HZ + 0.5 - width / 2
        origin = int(np.floor(left))
        if origin >= start and origin - start + n_taps <= signal_uv.shape[1]:
            low, high = min(low, j), j + 1
            origins[j] = origin - start
            for k in range(1, 0 if width == 4 or width == 2 else n_taps):
                taps[j, k - 1] = min(max(left + width - origin - k, 0.0), 1.0) / width
    level = np.empty(count, np.float32)
    for j in range(count):
        level[j] = np.nan
    for lead in range(out.shape[0]):
        lead_uv, slopes = signal_uv[lead], out[lead]
        # A constant stride vectorises, so the two commonest rates get a loop of their own.
        if width == 4 and low < high:
            _even_means(lead_uv[origins[low] :], 4, level[low:high])
        elif width == 2 and low < high:
            _even_means(lead_uv[origins[low] :], 2, level[low:high])
        else:
            _means(lead_uv, origins[low:high], taps[low:high], level[low:high])
        for j in range(count - 1):
            slopes[j] = level[j + 1] - level[j]


@inner()
def _means(lead_uv: Floats, origins: NDArray[np.uint64], taps: Floats, out: Floats) -> None:
    """Summing differences from the first sample keeps a flat lead exactly flat."""
    for j in range(out.size):
        anchor, rise = lead_uv[origins[j]], ZERO
        for k in range(np.uint64(taps.shape[1])):
            rise += taps[j, k] * (lead_uv[origins[j] + k + np.uint64(1)] - anchor)
        out[j] = anchor + rise


@inner()
def _even_means(lead_uv: Floats, width: int, out: Floats) -> None:
    """Do as ``_means`` does for an even ``width``, where both end samples count half."""
    for j in range(out.size):
        anchor, rise = lead_uv[np.uint64(width * j)], ZERO
        for k in range(1, width + 1):
            tap = np.float32((0.5 if k == width else 1.0) / width)
            rise += tap * (lead_uv[np.uint64(width * j + k)] - anchor)
        out[j] = anchor + rise


def coarser(slopes: Floats, spacing: int) -> Floats:
    """Return scale k + 1 from scale k. It has no delay, and keeps every scale in µV a sample.

    Parameters
    ----------
    slopes
        (template, lead, sample): scale k.
    spacing
        The samples between the filter's taps: 2 to the power k − 1.

    Notes
    -----
    ``pywt.swt`` gives the same scales, but cannot go on from one whose QRS was levelled.
    """
    return _smooth(slopes, _TAPS, spacing)


@kernel()
def _smooth(slopes: Floats, taps: Floats, spacing: int) -> Floats:
    out = np.empty(slopes.shape, np.float32)
    outer, near, centre = taps[0], taps[1], taps[2]
    for template in range(slopes.shape[0]):
        for lead in range(slopes.shape[1]):
            a, row = slopes[template, lead], out[template, lead]
            b, c, d, e = a[spacing:], a[2 * spacing :], a[3 * spacing :], a[4 * spacing :]
            middle = row[2 * spacing :]
            for i in range(e.size):
                middle[i] = outer * (a[i] + e[i]) + near * (b[i] + d[i]) + centre * c[i]
            for i in range(2 * spacing):
                row[i] = row[row.size - 1 - i] = 0.0
    return out


@kernel()
def without_qrs(fine: Floats, common: Floats) -> Floats:
    """Return slopes with the QRS complex levelled, so that wide scales cannot smear it.

    Parameters
    ----------
    fine, common
        (template, lead, sample) scale 1, and the (template, mark) samples.
    """
    out = np.empty(fine.shape, np.float32)
    for template in range(fine.shape[0]):
        onset, end = common[template, QRS_ONSET], common[template, QRS_END]
        for lead in range(fine.shape[1]):
            for i in range(fine.shape[2]):
                outside = min(max(onset - np.float32(i), np.float32(i + 1) - end, ZERO), ONE)
                out[template, lead, i] = fine[template, lead, i] * outside
    return out


@kernel()
def levels(smooth: Floats, fine: Floats, common: Floats) -> Floats:
    """Sum slopes to (template, lead, sample) µV above the PR segment. Level i is at sample i + 1.

    Parameters
    ----------
    smooth, fine
        (template, lead, sample): a scale that lacks the QRS complex, and scale 1 with it.
    common
        (template, mark), in samples.
    """
    out = np.empty(fine.shape, np.float32)
    for template in range(fine.shape[0]):
        onset = end = 0
        if common[template, QRS_END] > common[template, QRS_ONSET]:
            onset, end = int(common[template, QRS_ONSET]), int(common[template, QRS_END])
        for lead in range(fine.shape[1]):
            slopes, level = smooth[template, lead], out[template, lead]
            total = ZERO
            for i in range(onset):
                total -= slopes[i]
            for i in range(level.size):
                if i == end:  # the step across the complex, from the PR level to the J point
                    for j in range(onset, end):
                        total += fine[template, lead, j]
                total += slopes[i]
                level[i] = total
    return out
