"""One linear model fitted to many outcomes, with the patient as the unit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohort.kernels.arrays import Doubles, Flags, Integers
from cohort.stats.inference.standard_errors import Runs, classical_errors, robust_errors

#: Why an effect has no test. The first stands for none.
REASONS = (None, "too_few_patients", "collinear", "constant")
ESTIMATED, TOO_FEW, COLLINEAR, CONSTANT = range(len(REASONS))
#: With one patient, nothing shows how much a group's patients differ.
MIN_PATIENTS = 2
#: A smaller eigenvalue of the columns' correlations, or share of an outcome's size, is rounding.
ROUNDING = 1e-10


@dataclass(frozen=True)
class Design:
    """The rows of a model, sorted by patient and then by the value of the term.

    A patient's rows with one value of the term are averaged, outcome and adjusters alike. So a
    patient has one row in the model, unless the term differs between their rows.
    """

    patient: NDArray[np.integer]
    """Numbered from 0, without gaps."""
    term: NDArray[np.number]
    """(column, row). Without columns, the effect is the mean where every adjuster is 0."""
    adjusters: Sequence[NDArray[np.number]] = ()
    """Each is (1, row) for a number, or (category, row) with every category marked."""
    is_numeric: bool = False
    """The term is one number, and a patient's values of it share a weight of 1. Otherwise it
    marks each category but the reference, and a patient counts once in each of theirs."""

    @property
    def n_effects(self) -> int:
        return max(len(self.term), 1)

    def cells(self) -> Integers:
        """Return a rising number, shared by the rows that are averaged."""
        starts = np.diff(self.patient, prepend=-1) != 0
        starts[1:] |= (self.term[:, 1:] != self.term[:, :-1]).any(axis=0)
        return np.cumsum(starts) - 1


class Fit(NamedTuple):
    """Each has a value for each effect, which is NaN where it does not exist."""

    estimate: Doubles
    error: Doubles
    df: Doubles
    scale: Doubles
    """What the estimate is divided by for a standardised size."""
    n: Doubles
    n_compared: Doubles
    n_reference: Doubles
    reason: Doubles
    """A place in ``REASONS``."""


class Model:
    """A design on some of its rows: all that does not depend on the outcome."""

    def __init__(self, design: Design, rows: Integers, *, robust: bool) -> None:
        self._rows, self._cells = rows, Runs(design.cells()[rows])
        firsts = rows[self._cells.firsts]
        self.clusters = Runs(design.patient[firsts])
        self.patients = design.patient[firsts[self.clusters.firsts]]
        self.term = design.term.take(firsts, axis=1).astype(np.float64)
        self._has_term = bool(len(self.term))
        is_shared = design.is_numeric and not self.clusters.are_single
        self._weights = 1 / self.clusters.sizes[self.clusters.run] if is_shared else None
        self._unit = 1.0
        self.influence = np.zeros((design.n_effects, firsts.size))
        """(effect, row): each estimate is the sum of these times the outcome."""

        self._blank = blank = Fit(*np.full((len(Fit._fields), design.n_effects), np.nan))
        blank.n[:] = self.patients.size
        is_enough = blank.n >= MIN_PATIENTS
        if self._has_term and not design.is_numeric:
            blank.n_compared[:] = self.term.sum(axis=1)
            blank.n_reference[:] = firsts.size - blank.n_compared.sum()
            is_enough = np.minimum(blank.n_compared, blank.n_reference) >= MIN_PATIENTS
        blank.reason[:] = np.where(is_enough, ESTIMATED, TOO_FEW)
        if is_enough.any() and (reason := self._factorise(design)):
            blank.reason[is_enough] = reason
        if (blank.reason == ESTIMATED).any():
            errors = robust_errors if robust else classical_errors
            self._errors = errors(self._basis, self.influence, self.clusters)
            blank.reason[(blank.reason == ESTIMATED) & np.isnan(self._errors.df)] = TOO_FEW

    def solve(self, outcome: NDArray[np.floating]) -> tuple[Fit, Doubles]:
        """Return the fit, and as (effect, row) the residuals if there were no such effect."""
        blank = self._blank
        if not (is_fitted := blank.reason == ESTIMATED).any():
            return blank, self.influence * 0
        values = outcome[self._rows].astype(np.float64)
        origin = values[0]  # so that a constant outcome has no variance at all
        values = self._weighted(self._cells.means(values - origin))
        residuals = values - (self._basis @ values) @ self._basis
        estimate = self.influence @ values + (0.0 if self._has_term else origin)
        error, squares = self._errors.of(residuals), (self.influence**2).sum(axis=1)
        varies = error > ROUNDING * np.sqrt(squares * (values @ values) / values.size)
        total_weight = values.size if self._weights is None else self._weights.sum()
        variance = residuals @ residuals / total_weight / (1 - len(self._basis) / values.size)
        is_tested = is_fitted & varies
        fit = blank._replace(
            estimate=np.where(is_fitted, estimate, np.nan),
            error=np.where(is_tested, error, np.nan),
            df=np.where(is_tested, self._errors.df, np.nan),
            scale=np.where(is_tested, np.sqrt(variance) / self._unit, np.nan),
            reason=np.where(is_fitted & ~varies, CONSTANT, blank.reason),
        )
        share = np.divide(estimate, squares, out=np.zeros_like(squares), where=is_tested)
        return fit, (residuals + share[:, None] * self.influence) * is_tested[:, None]

    def _weighted(self, values: Doubles) -> Doubles:
        return values if self._weights is None else values * np.sqrt(self._weights)

    def _factorise(self, design: Design) -> int:
        """Find an orthonormal basis of the columns, and each row's influence, or a reason."""
        effects = np.flatnonzero(self._varies(self.term)) if self._has_term else np.zeros(1, int)
        if not effects.size:
            return COLLINEAR
        columns = [self.term[effects]] if self._has_term else []
        for adjuster in design.adjusters:
            means = self._cells.means(adjuster.take(self._rows, axis=1).astype(np.float64))
            # What is the same in all rows confounds nothing, and one category is implied.
            columns.append(means[np.flatnonzero(self._varies(means))[len(means) > 1 :]])
        ones = np.ones((1, self.influence.shape[1]))
        if self._has_term:
            matrix = np.concatenate([*columns, ones])
            matrix[:-1] -= matrix[:-1].mean(axis=1, keepdims=True)
        else:
            matrix = np.concatenate([ones, *columns])
        if matrix.shape[1] <= len(matrix):
            return TOO_FEW
        if design.is_numeric:
            self._unit = float(np.sqrt(np.cov(self.term[0], aweights=self._weights)))
        matrix = self._weighted(matrix)
        products = matrix @ matrix.T
        lengths = np.sqrt(np.diag(products))
        eigenvalues, vectors = np.linalg.eigh(products / np.outer(lengths, lengths))
        if eigenvalues[0] < ROUNDING:
            return COLLINEAR
        whitening = (vectors / np.sqrt(eigenvalues)).T / lengths
        self._basis = whitening @ matrix
        self.influence[effects] = whitening.T[: effects.size] @ self._basis
        return ESTIMATED

    def _varies(self, columns: Doubles) -> Flags:
        low, high = columns.min(axis=1), columns.max(axis=1)
        size = np.maximum(-low, high)
        return high - low > ROUNDING * size if self._has_term else size > ROUNDING
