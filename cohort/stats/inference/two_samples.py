"""Two groups compared in every lead at once, by resampling patients."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohort.kernels.arrays import Doubles, Flags, Integers
from cohort.stats.inference.intervals import divide, sum_by_patient, t_quantile

#: More patients than this are tested by the bootstrap, whose cost does not grow with them.
MAX_PERMUTED_PATIENTS = 4000
#: A larger stratum is split at random into this many blocks, which are resampled whole.
MAX_BLOCKS = 1000
RESAMPLES_AT_ONCE = 2000
#: With fewer patients in a group, resampling has too little to draw from for an interval.
MIN_INTERVAL_PATIENTS = 4


def compare_samples(
    values: Doubles,
    patient: NDArray[np.int64],
    in_first: NDArray[np.bool_],
    resamples: int,
    confidence: float = 0.95,
    seed: int = 0,
    draws: "Draws | None" = None,
) -> dict[str, Any]:
    """Compare the episodes ``in_first`` with the rest. Return columns of ``comparisons``.

    Parameters
    ----------
    values
        (episode, lead), NaN where missing, with each patient's episodes next to each other.
    draws
        Made from ``resamples`` and ``seed``, to share among the indices of two groups.

    Notes
    -----
    The test is Westfall and Young's single-step max-T on Welch's t. A patient moves between the
    groups with all episodes, and one who has episodes in both swaps them.
    """
    moments = _patient_moments(values, patient, in_first)
    sides = np.stack([in_first, ~in_first], axis=1).astype(np.float64)
    has_first, has_second = (sum_by_patient(sides, patient) > 0).T
    total = moments.sum(axis=0)
    difference, error, hedges_g = _contrast(total)

    permuted = len(moments) <= MAX_PERMUTED_PATIENTS
    draws = draws or Draws(resamples, seed)
    draws.prepare(has_first, has_second)
    resampled = _contrast(_bootstrap(moments, draws))
    if permuted:
        shuffled = _permute(moments, has_first & has_second, draws)
        null_t = divide(*_contrast(shuffled)[:2])
    else:
        null_t = divide(resampled[0] - difference, resampled[1])

    n_patients = (moments[:, :, 0] > 0).sum(axis=0).min(axis=0)
    observed_t = np.where(n_patients >= 2, divide(difference, error), np.nan)
    p_value, p_corrected = _p_values(observed_t, null_t)
    difference_low, difference_high = _percentile_interval(resampled[0], n_patients, confidence)
    hedges_g_low, hedges_g_high = _percentile_interval(resampled[2], n_patients, confidence)
    return {
        "n_a": total[0, 0].astype(np.int32),
        "n_b": total[1, 0].astype(np.int32),
        "difference": difference,
        "difference_low": difference_low,
        "difference_high": difference_high,
        "hedges_g": hedges_g,
        "hedges_g_low": hedges_g_low,
        "hedges_g_high": hedges_g_high,
        "p_value": p_value,
        "p_corrected": p_corrected,
        "test": ["permutation" if permuted else "bootstrap"] * values.shape[1],
    }


def _patient_moments(
    values: Doubles, patient: NDArray[np.int64], in_first: NDArray[np.bool_]
) -> Doubles:
    """Return (patient, group, power, lead): the count, sum and sum of squares."""
    present = ~np.isnan(values)
    # Around a value of the lead itself, so that a constant lead has no variance at all.
    origin = values[present.argmax(axis=0), np.arange(values.shape[1])]
    centred = np.where(present, values - origin, 0.0)
    powers = np.stack([present, centred, centred**2], axis=1)
    side = in_first[:, None, None]
    return sum_by_patient(np.stack([powers * side, powers * ~side], axis=1), patient)


def _contrast(moments: Doubles) -> tuple[Doubles, Doubles, Doubles]:
    """Return the difference of means, its Welch error and Hedges' g from (..., 2, 3, lead)."""
    n, total, squares = np.moveaxis(moments, (-2, -3), (0, 1))
    mean = divide(total, n)
    scatter = squares - total * mean
    scatter = np.where(scatter < 1e-12 * squares, 0.0, scatter)
    difference, degrees = mean[0] - mean[1], n.sum(axis=0) - 2
    error = np.sqrt(divide(scatter, n * (n - 1)).sum(axis=0))
    cohens_d = divide(difference, np.sqrt(divide(scatter.sum(axis=0), degrees)))
    return difference, error, cohens_d * (1 - divide(3, np.where(degrees > 1, 4 * degrees - 1, 0)))


class Draws:
    """The resamples of two groups, which are the same for every index of the same patients."""

    def __init__(self, resamples: int, seed: int) -> None:
        self.resamples, self._seed, self._patients = resamples, seed, b""
        self.strata: list[tuple[Flags, Integers | None, NDArray[np.uint8]]] = []
        """Each one's patients, their order if they go into blocks, and (resample, unit) counts."""
        self.in_first = self.swapped = np.empty((0, 0), bool)
        """(resample, patient): of those in one group, and of those in both."""

    def prepare(self, has_first: Flags, has_second: Flags) -> None:
        if self._patients == (patients := has_first.tobytes() + has_second.tobytes()):
            return
        self._patients, self.strata = patients, []
        rng, both = np.random.default_rng(self._seed), has_first & has_second
        # Groups keep their sizes, unless they share patients and so cannot be resampled separately.
        for members in [has_first | has_second] if both.any() else [has_first, has_second]:
            order = rng.permutation(members.sum()) if members.sum() > MAX_BLOCKS else None
            n = min(members.sum(), MAX_BLOCKS)
            counts = np.empty((self.resamples, n), np.uint8)
            for batch in _batches(self.resamples):
                size = batch.stop - batch.start
                picks = rng.integers(n, size=(size, n)) + n * np.arange(size)[:, None]
                counts[batch] = np.bincount(picks.ravel(), minlength=size * n).reshape(size, n)
            self.strata.append((members, order, counts))
        if both.size <= MAX_PERMUTED_PATIENTS:
            self.in_first = np.tile(has_first[~both], (self.resamples, 1))
            self.swapped = np.empty((self.resamples, both.sum()), bool)
            for batch in _batches(self.resamples):
                self.in_first[batch] = rng.permuted(self.in_first[batch].astype(np.float64), axis=1)
                self.swapped[batch] = rng.integers(2, size=self.swapped[batch].shape)


def _batches(resamples: int) -> Iterator[slice]:
    return (
        slice(first, min(first + RESAMPLES_AT_ONCE, resamples))
        for first in range(0, resamples, RESAMPLES_AT_ONCE)
    )


def _weighed(weights: NDArray[Any], units: Doubles) -> Doubles:
    """Return (resample, ...) sums of the units, given (resample, unit) weights."""
    parts = (weights[batch].astype(np.float64) for batch in _batches(len(weights)))
    return np.concatenate([np.tensordot(part, units, axes=1) for part in parts])


def _bootstrap(moments: Doubles, draws: Draws) -> Doubles:
    totals = np.zeros((draws.resamples, *moments.shape[1:]))
    for side, (members, order, counts) in enumerate(draws.strata):
        own = slice(None) if len(draws.strata) == 1 else slice(side, side + 1)
        units = moments[members, own]
        if order is not None:
            edges = np.arange(MAX_BLOCKS) * len(units) // MAX_BLOCKS
            units = np.add.reduceat(units[order], edges, axis=0)
        totals[:, own] = _weighed(counts, units)
    return totals


def _permute(moments: Doubles, both: Flags, draws: Draws) -> Doubles:
    single, paired = moments[~both].sum(axis=1), moments[both]
    first = _weighed(draws.in_first, single)
    if both.any():
        first += paired[:, 0].sum(axis=0) + _weighed(draws.swapped, paired[:, 1] - paired[:, 0])
    return np.stack([first, moments.sum(axis=(0, 1)) - first], axis=1)


def _p_values(observed_t: Doubles, null_t: Doubles) -> tuple[Doubles, Doubles]:
    tested = ~np.isnan(observed_t)
    # Rounding must not hide a resample that repeats the observed split.
    threshold = np.abs(observed_t) * (1 - 1e-9)
    null = np.where(tested, np.abs(null_t), np.nan)
    uncorrected = (1 + (null >= threshold).sum(axis=0)) / (1 + (~np.isnan(null)).sum(axis=0))
    largest = np.fmax.reduce(null, axis=1)[:, None]
    corrected = (1 + (largest >= threshold).sum(axis=0)) / (1 + len(largest))
    return np.where(tested, uncorrected, np.nan), np.where(
        tested, np.maximum(corrected, uncorrected), np.nan
    )


def _percentile_interval(
    resampled: Doubles, n_patients: NDArray[np.int64], confidence: float
) -> Doubles:
    """Return the expanded percentile interval: the plain one is too short in small groups."""
    from scipy.special import ndtr

    n = np.maximum(n_patients, MIN_INTERVAL_PATIENTS)
    tail = ndtr(-np.sqrt(n / (n - 1)) * t_quantile(confidence, n - 1))
    last = np.maximum((~np.isnan(resampled)).sum(axis=0) - 1, 0)
    ranks = np.stack([np.floor(tail * last), np.ceil((1 - tail) * last)]).astype(np.int64)
    limits = np.take_along_axis(np.sort(resampled, axis=0), ranks, axis=0)
    return np.where(n_patients >= MIN_INTERVAL_PATIENTS, limits, np.nan)
