"""Medians and quartiles, and the patient who dominates a group's mean."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cohort.kernels.arrays import Doubles, Flags
from cohort.stats.inference.intervals import (
    column_means,
    column_sums,
    divide,
    patient_numbers,
    sum_by_patient,
)

QUARTILES = {"median": 0.5, "q1": 0.25, "q3": 0.75}
#: A patient dominates a mean by putting it outside this interval of the other patients' mean.
DOMINANCE_CONFIDENCE = 0.95
#: With fewer others, normally distributed values would name a patient in over 1 group of 18.
MIN_OTHER_PATIENTS = 3
#: Equal values have an interval without width, which their mean can miss by this share.
RELATIVE_TOLERANCE = 1e-9


def column_quartiles(values: Doubles, stem: str, suffix: str = "") -> dict[str, Doubles]:
    """Return ``quartile_columns`` for each column of (row, column) values, skipping NaN.

    They equal ``np.nanquantile``'s, which loops over the columns in Python.
    """
    ordered = (
        np.array(values.T, order="C") if len(values) else np.full((values.shape[1], 1), np.nan)
    )
    ordered.sort(axis=1)
    last = np.maximum((~np.isnan(ordered)).sum(axis=1) - 1, 0)
    columns, found = np.arange(last.size), {}
    for part, share in QUARTILES.items():
        place = share * last
        below, above = (ordered[columns, edge(place).astype(int)] for edge in (np.floor, np.ceil))
        found[f"{stem}_{part}{suffix}"] = below + (above - below) * (place % 1)
    return found


def column_spread(
    values: Doubles, patients: pl.Series, stem: str, suffix: str = ""
) -> dict[str, Any]:
    """Return ``spread_columns`` for each column. A patient's rows must be next to each other."""
    names: list[str | None] = [None] * values.shape[1]
    mean_without = np.full(values.shape[1], np.nan)
    if len(values) > MIN_OTHER_PATIENTS:
        patient = patient_numbers(patients)
        columns = np.arange(values.shape[1])
        if patient[-1] + 1 == patient.size:
            columns = columns[_has_extreme(values)]
        if columns.size:
            dominant, mean_without[columns] = _dominant(values[:, columns], patient)
            is_found = ~np.isnan(mean_without[columns])
            found = patients.gather(np.searchsorted(patient, dominant[is_found]))
            for column, name in zip(columns[is_found].tolist(), found, strict=True):
                names[column] = name
    return column_quartiles(values, stem, suffix) | {
        f"{stem}_dominant": names,
        f"{stem}_mean_without{suffix}": mean_without,
    }


def quartiles(values: Doubles, stem: str, suffix: str = "") -> dict[str, float]:
    """Return ``quartile_columns`` of one series of values, as a row."""
    columns = column_quartiles(values[:, None], stem, suffix)
    return {name: float(column[0]) for name, column in columns.items()}


def spread(values: Doubles, patients: pl.Series, stem: str, suffix: str = "") -> dict[str, Any]:
    """Return ``spread_columns`` of one series of values, as a row."""
    columns = column_spread(values[:, None], patients, stem, suffix)
    return {name: column[0] for name, column in columns.items()}


def _has_extreme(values: Doubles) -> Flags:
    """Whether one value of a column has half of its sum of squares. To dominate takes over 0.65."""
    highest, lowest = np.fmax.reduce(values), np.fmin.reduce(values)
    offsets = values - lowest
    n = len(values) - np.isnan(offsets).sum(axis=0)
    np.fmax(offsets, 0, out=offsets)
    mean = divide(offsets.sum(axis=0), n)
    squares = np.einsum("rc,rc->c", offsets, offsets) - n * mean**2
    return 2 * np.maximum(mean, highest - lowest - mean) ** 2 > squares


def _dominant(values: Doubles, patient: NDArray[np.int64]) -> tuple[NDArray[np.intp], Doubles]:
    """Return who shifts each mean furthest, and the others' mean where that patient dominates."""
    present = ~np.isnan(values)
    sums = sum_by_patient(np.where(present, values, 0.0), patient)
    counts = sum_by_patient(present.astype(np.float64), patient)
    total, n = column_sums(sums), counts.sum(axis=0)
    mean = divide(total, n)
    shifts = np.abs(mean - divide(total - sums, n - counts))
    furthest = np.where(np.isnan(shifts), 0.0, shifts).argmax(axis=0)
    without = np.where(patient[:, None] == furthest, np.nan, values)
    others = column_means(without, patient, DOMINANCE_CONFIDENCE)
    outside = np.abs(mean - others.mean) > others.high - others.mean + RELATIVE_TOLERANCE * np.abs(
        mean
    )
    return furthest, np.where(
        outside & (others.n_patients >= MIN_OTHER_PATIENTS), others.mean, np.nan
    )
