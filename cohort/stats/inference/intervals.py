"""Means and shares with their confidence intervals. The patient is always the unit."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from cohort.kernels.arrays import Doubles


class Means(NamedTuple):
    """Each is an array with a value for each column, NaN where it does not exist."""

    n: NDArray[np.int64]
    n_patients: NDArray[np.int64]
    mean: Doubles
    sd: Doubles
    low: Doubles
    high: Doubles


def divide(top: ArrayLike, bottom: ArrayLike) -> Doubles:
    """Return ``top / bottom``, or NaN where ``bottom`` is not positive."""
    return np.divide(top, np.where(np.greater(bottom, 0), bottom, np.nan))


def nan_mean(values: Doubles, axis: int) -> Doubles:
    """Return ``np.nanmean`` without its warning where all values are NaN."""
    return divide(np.nansum(values, axis), (~np.isnan(values)).sum(axis))


def patient_numbers(patients: pl.Series) -> NDArray[np.int64]:
    """Number the patients from 0. Each one's rows must be next to each other."""
    return patients.rle_id().to_numpy().astype(np.int64)


def sum_by_patient(values: Doubles, patient: NDArray[np.int64]) -> Doubles:
    """Add up the rows of each patient. They must be next to each other."""
    firsts = np.flatnonzero(np.diff(patient, prepend=-1))
    return values if firsts.size == len(values) else np.add.reduceat(values, firsts, axis=0)


def column_sums(values: Doubles) -> Doubles:
    """Add up each column from the top, so that its bits do not depend on the columns beside it."""
    if values.shape[1] == 1 and len(values):  # numpy would add a lone column in pairs
        return values.cumsum(axis=0)[-1]
    return np.ascontiguousarray(values).sum(axis=0)


def t_quantile(confidence: float, degrees: ArrayLike) -> Doubles:
    from scipy.special import stdtrit

    return stdtrit(np.where(np.greater(degrees, 0), degrees, np.nan), (1 + confidence) / 2)


def column_means(values: Doubles, patient: NDArray[np.int64], confidence: float) -> Means:
    """Summarise each column of (episode, column) values, skipping NaN.

    The interval is Student's, on a standard error that takes a patient's episodes as one
    cluster. With one episode a patient, that is the usual t interval.
    """
    is_missing = np.isnan(values)
    n = len(values) - is_missing.sum(axis=0)
    residual = values.astype(np.float64, order="C")
    np.copyto(residual, 0.0, where=is_missing)
    mean = divide(column_sums(residual), n)
    residual -= mean
    np.copyto(residual, 0.0, where=is_missing)
    n_patients, squares = n, column_sums(residual**2)
    sd = np.sqrt(divide(squares, n - 1))
    if (np.diff(patient) == 0).any():
        n_patients = (sum_by_patient(1.0 - is_missing, patient) > 0).sum(axis=0)
        squares = column_sums(sum_by_patient(residual, patient) ** 2)
    error = divide(np.sqrt(squares * divide(n_patients, n_patients - 1)), n)
    degrees, places = np.unique(n_patients - 1, return_inverse=True)  # the quantile is slow
    half_width = t_quantile(confidence, degrees)[places] * error
    return Means(n, n_patients, mean, sd, mean - half_width, mean + half_width)


def share_columns(name: str, share: float, n_patients: int, confidence: float) -> dict[str, float]:
    """Return a share and its Wilson interval as a row's values. Each patient is one trial."""
    z = NormalDist().inv_cdf((1 + confidence) / 2)
    weight = z * z / n_patients
    centre = (share + weight / 2) / (1 + weight)
    half_width = np.sqrt(weight * share * (1 - share) + weight * weight / 4) / (1 + weight)
    low, high = max(min(centre - half_width, share), 0.0), min(max(centre + half_width, share), 1.0)
    return {name: share, f"{name}_low": low, f"{name}_high": high}
