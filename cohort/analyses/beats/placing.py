"""Places a beat that a reviewer adds on its QRS complex, since nobody points to the millisecond."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cohort.analyses.ecg import Ecg
from cohort.kernels.arrays import Doubles

#: It is compared with this many beats on each side, and takes its time from the most alike...
N_NEIGHBOURS = 6
#: ...if their slopes correlate this well. Else it lies at the centre of its own slopes.
MIN_CORRELATION = 0.8
#: Slopes are taken over this share of the reach.
LAG_SHARE = 0.1


def placed_s(ecg: Ecg, at_s: float, others_s: Doubles, reach_s: float) -> float | None:
    """Return the time of the complex within reach, or None if no lead has a signal there."""
    half, centre = max(round(reach_s * ecg.fs_hz), 2), round(at_s * ecg.fs_hz)
    own = _slopes(ecg, centre, 2 * half, half)
    if not own[:, half:-half].any():
        return None
    shifted = sliding_window_view(own, 2 * half + 1, axis=1)
    sizes = np.sqrt(np.einsum("lks,lks->k", shifted, shifted))
    best, best_s = MIN_CORRELATION, None
    place = int(others_s.searchsorted(at_s))
    for other_s in others_s[max(place - N_NEIGHBOURS, 0) : place + N_NEIGHBOURS].tolist():
        other = round(other_s * ecg.fs_hz)
        template = _slopes(ecg, other, half, half)
        products = np.einsum("lks,ls->k", shifted, template)
        shift = int(products.argmax())
        if products[shift] > best * (norm := sizes[shift] * np.linalg.norm(template)):
            best = products[shift] / norm
            best_s = other_s + (centre + _peak(products, shift) - half - other) / ecg.fs_hz
    if best_s is None:
        weights = (own[:, half:-half] ** 2).sum(axis=0) ** 1.5
        best_s = (centre + weights @ np.arange(-half, half + 1) / weights.sum()) / ecg.fs_hz
    return float(np.clip(best_s, 0, (ecg.n_samples - 1) / ecg.fs_hz))


def _slopes(ecg: Ecg, centre: int, half: int, reach: int) -> Doubles:
    """Return the recorded leads' slopes around a sample, with 0 where there is no signal."""
    lag = max(round(LAG_SHARE * reach / 2), 1)
    first, stop = centre - half - lag, centre + half + lag + 1
    start, end = min(max(first, 0), ecg.n_samples), min(stop, ecg.n_samples)
    around_uv = np.full((ecg.n_recorded, stop - first), np.nan)
    around_uv[:, start - first : end - first] = ecg.read_uv(start, end)[: ecg.n_recorded]
    return np.nan_to_num(around_uv[:, 2 * lag :] - around_uv[:, : -2 * lag])


def _peak(values: Doubles, top: int) -> float:
    if not 0 < top < values.size - 1:
        return top
    before, peak, after = values[top - 1 : top + 2]
    return top + (after - before) / (2 * (2 * peak - before - after))
