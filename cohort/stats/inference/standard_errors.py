"""Standard errors of least-squares estimates, where a patient may have several rows.

``basis`` is (column, row), with orthonormal rows that span the model. ``influence`` is
(effect, row): an estimate is its product with the outcome.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohort.kernels.arrays import Doubles
from cohort.stats.inference.intervals import divide

#: For a patient with less leverage, three terms of a series equal the exact root to 1e-8.
SMALL_LEVERAGE = 3e-3
#: A direction whose leverage is this near 1 leaves no residual.
NO_RESIDUAL = 1e-7
#: Nearer 1 than this, a leverage makes terms so large that rounding would swamp their differences.
LITTLE_RESIDUAL = 1e-2


class Runs:
    """The runs of equal values in a sorted array."""

    def __init__(self, labels: NDArray[np.integer]) -> None:
        starts = np.diff(labels, prepend=-1) != 0
        self.firsts = np.flatnonzero(starts)
        self.are_single = self.firsts.size == labels.size
        if not self.are_single:
            self.run = np.cumsum(starts) - 1
            self.sizes = np.diff(self.firsts, append=labels.size)

    def sums(self, values: Doubles) -> Doubles:
        """Add up each run along the last axis."""
        if self.are_single:
            return values
        if values.ndim == 1:
            return np.asarray(np.bincount(self.run, values), float)  # quicker than reduceat
        return np.array([self.sums(each) for each in values])

    def means(self, values: Doubles) -> Doubles:
        return values if self.are_single else self.sums(values) / self.sizes


class Errors(NamedTuple):
    of: Callable[[Doubles], Doubles]
    """Takes the residuals, and returns each effect's standard error."""
    df: Doubles
    """NaN for an effect whose error the rows cannot show."""


def classical_errors(basis: Doubles, influence: Doubles, patients: Runs) -> Errors:
    """Those of ordinary least squares, or Liang and Zeger's if a patient has several rows."""
    (n_columns, n_rows), n_patients = basis.shape, patients.firsts.size
    if patients.are_single:
        factor = np.sqrt((influence**2).sum(axis=1) / (n_rows - n_columns))
        df = np.full(len(influence), n_rows - n_columns, np.float64)
        return Errors(lambda residuals: factor * np.linalg.norm(residuals), df)
    correction = n_patients / (n_patients - 1) * (n_rows - 1) / (n_rows - n_columns)
    df = np.full(len(influence), n_patients - 1, np.float64)
    return _sandwich(influence * np.sqrt(correction), patients, df)


def robust_errors(basis: Doubles, influence: Doubles, patients: Runs) -> Errors:
    """Bell and McCaffrey's errors and degrees of freedom: HC2, or CR2 with several rows.

    They give Welch's error for two groups, and the paired t-test for pairs.
    """
    weights = bias_reduced(basis, influence, patients)
    expected, variation = np.empty((2, len(weights)))
    for effect, own in enumerate(weights):
        expected[effect], of_own, products, apart = df_terms(basis, own, patients)
        variation[effect] = of_own + variation_between(products, apart)
    # An estimate that leans on a row without a residual has a variance that nothing shows.
    is_shown = expected > (1 - 1e-4) * (influence**2).sum(axis=1)
    return _sandwich(weights, patients, np.where(is_shown, divide(expected**2, variation), np.nan))


def df_terms(
    basis: Doubles, weights: Doubles, patients: Runs
) -> tuple[float, float, Doubles, list[Doubles]]:
    """Return what patients add to a variance's mean and variation, and for ``variation_between``.

    Each of the four adds up over blocks of patients.
    """
    squares, fitted = patients.sums(weights**2), patients.sums(basis * weights)
    fitted_squares = np.einsum("cp,cp->p", fitted, fitted)
    kept = squares - fitted_squares
    is_apart = kept < LITTLE_RESIDUAL * squares
    apart = list(fitted.T[is_apart])
    fitted[:, is_apart] = fitted_squares[is_apart] = 0
    return kept.sum(), kept @ kept - fitted_squares @ fitted_squares, fitted @ fitted.T, apart


def variation_between(products: Doubles, apart: Sequence[Doubles]) -> float:
    """Sum the squared products of patients' fitted weights, but not of one ``apart`` with itself.

    ``products`` is (column, column), of all the others.
    """
    own = np.reshape(apart, (-1, len(products)))
    among = np.triu(own @ own.T, 1)
    return float((products**2).sum() + 2 * (own @ products * own).sum() + 2 * (among**2).sum())


def _sandwich(weights: Doubles, patients: Runs, df: Doubles) -> Errors:
    return Errors(lambda residuals: np.linalg.norm(patients.sums(weights * residuals), axis=1), df)


def bias_reduced(basis: Doubles, influence: Doubles, patients: Runs) -> Doubles:
    """Multiply each patient's influence by (I − H)^−½, where H is their part of the hat matrix."""
    leverage = np.einsum("cr,cr->r", basis, basis)
    if patients.are_single:
        return influence * _inverse_root(1 - leverage)

    def times_hat(values: Doubles) -> Doubles:
        sums = patients.sums(basis * values).take(patients.run, axis=1)
        return np.einsum("cr,cr->r", basis, sums)

    weights = np.array([own + times_hat(own / 2 + 3 / 8 * times_hat(own)) for own in influence])
    is_large = patients.sums(leverage) > SMALL_LEVERAGE
    for size in np.unique(patients.sizes[is_large]):
        rows = patients.firsts[is_large & (patients.sizes == size), None] + np.arange(size)
        own = basis.T[rows]
        eigenvalues, vectors = np.linalg.eigh(np.eye(size) - own @ own.mT)
        root = vectors * _inverse_root(eigenvalues)[:, None] @ vectors.mT
        weights[:, rows] = np.einsum("prs,eps->epr", root, influence[:, rows])
    return weights


def _inverse_root(values: Doubles) -> Doubles:
    return (values > NO_RESIDUAL) / np.sqrt(np.maximum(values, NO_RESIDUAL))
