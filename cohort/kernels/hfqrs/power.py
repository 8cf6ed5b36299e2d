"""The power in the high-frequency band, of single beats and of filtered averages."""

import numpy as np

from cohort.kernels.arrays import NAN, ONE, Flags, Floats, Integers
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.medians import insert_sorted, median_sorted
from cohort.kernels.prefetch import prefetch
from cohort.kernels.products import correlate, dot

#: No beat counts as quieter than this, so that weights stay finite.
MIN_NOISE_UV = 0.05


@kernel()
def screen_beats(
    signal_uv: Floats,
    firsts: Integers,
    taps: Floats,
    windows: tuple[int, int, int, int],
    max_ratio: float,
    usable: Flags,
    noise_uv: Floats,
) -> None:
    """Measure each beat's noise, and drop those with a gap or with a spike in their QRS.

    A spike is too brief to lower the correlation, yet can outweigh a whole block's HF-QRS.

    Parameters
    ----------
    signal_uv, firsts
        (lead, sample), and the (beat,) first samples.
    taps, windows
        The band's filter, and where in a beat the QRS starts and stops, then the noise.
    max_ratio
        A QRS may have this many times the RMS of the lead's median one.
    usable, noise_uv
        (lead, beat), updated, and the (lead, beat) RMS, written: 1 where a beat is not usable.
    """
    qrs_first, qrs_stop, noise_first, noise_stop = windows
    in_qrs = np.empty(qrs_stop - qrs_first, np.float32)
    in_noise = np.empty(noise_stop - noise_first, np.float32)
    qrs, ordered = np.empty(firsts.size, np.float32), np.empty(firsts.size, np.float32)
    for lead in range(usable.shape[0]):
        count = 0
        for beat in range(firsts.size):
            if lead + 1 < usable.shape[0]:
                prefetch(signal_uv[lead + 1], firsts[beat] + qrs_first, noise_stop - qrs_first)
            qrs[beat] = noise_uv[lead, beat] = NAN
            if usable[lead, beat]:
                qrs[beat] = _power(signal_uv[lead], firsts[beat] + qrs_first, taps, in_qrs)
                noise = _power(signal_uv[lead], firsts[beat] + noise_first, taps, in_noise)
                noise_uv[lead, beat] = np.sqrt(noise)
                count = insert_sorted(ordered, count, qrs[beat])
        limit = max_ratio * max_ratio * median_sorted(ordered, count)
        for beat in range(firsts.size):
            usable[lead, beat] = np.isfinite(noise_uv[lead, beat]) and qrs[beat] <= limit
            if not usable[lead, beat]:
                noise_uv[lead, beat] = ONE


@inner()
def _power(lead_uv: Floats, first: int, taps: Floats, filtered: Floats) -> np.float32:
    correlate(lead_uv, first - taps.size // 2, taps, filtered)
    return np.float32(dot(filtered, filtered) / filtered.size + MIN_NOISE_UV * MIN_NOISE_UV)


@kernel()
def window_rms(signal_uv: Floats, first: Integers, stop: Integers) -> Floats:
    """Return the RMS of each row of ``signal_uv``, from its sample ``first`` to its ``stop``."""
    out = np.empty(first.size, np.float32)
    for row in range(out.size):
        part = signal_uv[row, first[row] : stop[row]]
        out[row] = np.sqrt(dot(part, part) / part.size)
    return out
