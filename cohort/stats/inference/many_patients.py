"""The model of ``least_squares`` for a large cohort, as sums over blocks of patients.

A first pass sums each outcome's normal equations, and a second what its errors need. Nothing of
the cohort's size is made, and the outcomes of a block share their matrix products.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohort.kernels.arrays import Doubles, Flags, Integers
from cohort.stats.inference.intervals import divide
from cohort.stats.inference.least_squares import (
    COLLINEAR,
    CONSTANT,
    ESTIMATED,
    MIN_PATIENTS,
    ROUNDING,
    TOO_FEW,
    Design,
    Fit,
)
from cohort.stats.inference.standard_errors import (
    LITTLE_RESIDUAL,
    NO_RESIDUAL,
    Runs,
    bias_reduced,
    df_terms,
    variation_between,
)

#: A block's arrays hold about this many values, so that they stay in the processor's cache.
BLOCK_VALUES = 50_000
#: How many patients a block holds where each outcome has a matrix of its own.
BLOCK_PATIENTS = 4096

Outcomes = NDArray[np.floating]


class _Columns:
    """The model's matrix: ones, the term and the adjusters, centred if there is a term."""

    def __init__(self, design: Design) -> None:
        self._parts = [part for part in (design.term, *design.adjusters) if len(part)]
        edges = np.cumsum([1, len(design.term), *map(len, design.adjusters)])
        self.term, *self.adjusters = map(np.arange, edges, edges[1:])
        self.centres = np.zeros(edges[-1])
        if len(design.term):
            self.centres[1:] = np.concatenate([x.mean(axis=1, dtype=float) for x in self._parts])

    def of(self, rows: Integers | slice, n_rows: int) -> Doubles:
        parts = [np.ones((1, n_rows)), *(x[:, rows] for x in self._parts)]
        matrix = np.concatenate(parts, dtype=np.float64)
        matrix -= self.centres[:, None]
        return matrix


class _Solved(NamedTuple):
    """Each has the outcome as its first axis. What is not fitted has zeros."""

    whitening: Doubles
    """(outcome, direction, column): times the matrix, it gives an orthonormal basis."""
    inverse: Doubles
    """(outcome, column, column): that of the normal equations."""
    coefficients: Doubles
    influence: Doubles
    """(outcome, effect, column): times the matrix, it gives each row's influence."""
    shares: Doubles
    """(outcome, effect): each estimate over the sum of its squared influences."""


@dataclass
class _FirstSums:
    products: Doubles
    """(outcome, column, column), with the rows' weights."""
    moments: Doubles
    squares: Doubles
    n_rows: Doubles
    n_patients: Doubles
    squared_weights: Doubles


@dataclass
class _SecondSums:
    residual_squares: Doubles
    """(outcome,). The next three are (outcome, effect)."""
    variance: Doubles
    expected: Doubles
    variation: Doubles
    fitted: Doubles
    """(outcome, effect, direction, direction), for the degrees of freedom."""
    apart: dict[tuple[int, ...], list[Doubles]]
    """By outcome and effect: the fitted weights of patients whom ``fitted`` leaves out."""
    scores: Doubles
    """(effect, outcome)"""
    score_products: Doubles
    """(effect, outcome, outcome)"""

    def add_scores(self, effect: int, scores: Doubles) -> None:
        self.scores[effect] += scores.sum(axis=1)
        self.score_products[effect] += scores @ scores.T


class _Alike:
    """Patients with one row in the model each, which is the same for every outcome."""

    def __init__(self, columns: _Columns, rows: Integers, patients: Runs) -> None:
        self._columns, self._patients = columns, patients if not patients.are_single else None
        is_range = rows[-1] - rows[0] == rows.size - 1
        self._rows: Integers | slice = slice(rows[0], rows[-1] + 1) if is_range else rows
        self._firsts = self._rows if patients.are_single else rows[patients.firsts]
        self._size = patients.firsts.size

    def _read(self, outcomes: Outcomes, origins: Doubles) -> tuple[Doubles, ...]:
        """Return the matrix, its columns' products, whether there are values, and the values."""
        values = outcomes[:, self._rows] - origins[:, None]
        is_missing = np.isnan(values)
        values[is_missing] = 0
        present = 1.0 - is_missing
        if self._patients:
            counts = self._patients.sums(present)
            values, present = self._patients.sums(values) / counts.clip(1), counts.clip(max=1)
        matrix = self._columns.of(self._firsts, self._size)
        products, first = np.empty((len(matrix) * (len(matrix) + 1) // 2, self._size)), 0
        for k, column in enumerate(matrix):
            np.multiply(matrix[k:], column, out=products[first : first + len(matrix) - k])
            first += len(matrix) - k
        return matrix, products, present, values

    def add_first(self, sums: _FirstSums, outcomes: Outcomes, origins: Doubles) -> None:
        matrix, products, present, values = self._read(outcomes, origins)
        summed = present @ products.T
        sums.products += summed[:, _pair_places(len(matrix))]
        sums.moments += values @ matrix.T
        sums.squares += np.vecdot(values, values)
        for counts in (sums.n_rows, sums.n_patients, sums.squared_weights):
            counts += summed[:, 0]

    def add_second(
        self, sums: _SecondSums, outcomes: Outcomes, origins: Doubles, fit: _Solved, robust: bool
    ) -> None:
        matrix, products, present, residuals = self._read(outcomes, origins)
        residuals -= fit.coefficients @ matrix
        residuals *= present
        sums.residual_squares += np.vecdot(residuals, residuals)
        places = _pair_places(len(matrix))
        if robust:
            folded = np.zeros((len(products), len(outcomes)))
            np.add.at(folded, places, fit.inverse.transpose(1, 2, 0))
            rest = 1 - folded.T @ products
            inflation = np.maximum(rest, NO_RESIDUAL)
            np.divide(rest > NO_RESIDUAL, inflation, out=inflation)
            apart = np.flatnonzero(rest < LITTLE_RESIDUAL)
            apart = apart[present.take(apart) > 0]
        for effect in range(fit.influence.shape[1]):
            influence = fit.influence[:, effect] @ matrix
            influence *= present
            scores, squares = influence * residuals, np.square(influence, out=influence)
            sums.variance[:, effect] += np.vecdot(scores, scores * inflation if robust else scores)
            scores += fit.shares[:, effect, None] * squares
            sums.add_scores(effect, scores)
            if robust:
                squares *= inflation
                kept = squares * rest
                sums.expected[:, effect] += kept.sum(axis=1)
                for outcome, row in (divmod(place, self._size) for place in apart.tolist()):
                    own = fit.whitening[outcome] @ matrix[:, row] * np.sqrt(squares[outcome, row])
                    sums.apart[outcome, effect].append(own)
                    sums.variation[outcome, effect] += kept[outcome, row] ** 2
                    squares[outcome, row] = 0
                sums.variation[:, effect] += 2 * np.vecdot(squares, kept)
                sums.variation[:, effect] -= np.vecdot(squares, squares)
                fitted = (squares @ products.T)[:, places]
                sums.fitted[:, effect] += fit.whitening @ fitted @ fit.whitening.mT


class _Clustered:
    """Patients with several rows in the model, or whose adjusters' mean depends on the outcome."""

    def __init__(
        self, columns: _Columns, rows: Integers, design: Design, cell: NDArray[np.integer]
    ) -> None:
        self._columns, self._rows, self._is_numeric = columns, rows, design.is_numeric
        self._cell = (cell[rows] - cell[rows[0]]).astype(np.int32)
        self._patient = (np.diff(design.patient[rows], prepend=-1) != 0).cumsum(dtype=np.int32) - 1

    def _read(self, outcomes: Outcomes, origins: Doubles) -> Iterator[tuple[Any, ...]]:
        """Yield each outcome's number, matrix, values, weights, clusters, and their patients."""
        whole = self._columns.of(self._rows, self._rows.size)
        for outcome, own in enumerate(outcomes[:, self._rows] - origins[:, None]):
            if not (kept := np.flatnonzero(~np.isnan(own))).size:
                continue
            cells = Runs(self._cell[kept])
            patients = self._patient[kept[cells.firsts]]
            clusters, weights = Runs(patients), np.ones(patients.size)
            matrix, values = cells.means(whole.take(kept, axis=1)), cells.means(own[kept])
            if self._is_numeric and not clusters.are_single:
                weights = 1 / clusters.sizes[clusters.run]
                matrix, values = matrix * np.sqrt(weights), values * np.sqrt(weights)
            yield outcome, matrix, values, weights, clusters, patients[clusters.firsts]

    def add_first(self, sums: _FirstSums, outcomes: Outcomes, origins: Doubles) -> None:
        for outcome, matrix, values, weights, _, patients in self._read(outcomes, origins):
            sums.products[outcome] += matrix @ matrix.T
            sums.moments[outcome] += matrix @ values
            sums.squares[outcome] += values @ values
            sums.n_rows[outcome] += values.size
            sums.n_patients[outcome] += patients.size
            sums.squared_weights[outcome] += weights @ weights

    def add_second(
        self, sums: _SecondSums, outcomes: Outcomes, origins: Doubles, fit: _Solved, robust: bool
    ) -> None:
        scores = np.zeros((fit.influence.shape[1], len(outcomes), self._patient[-1] + 1))
        for outcome, matrix, values, _, clusters, patients in self._read(outcomes, origins):
            residuals = values - fit.coefficients[outcome] @ matrix
            sums.residual_squares[outcome] += residuals @ residuals
            weights = influence = fit.influence[outcome] @ matrix
            null_residuals = residuals + fit.shares[outcome, :, None] * influence
            scores[:, outcome, patients] = clusters.sums(influence * null_residuals)
            if robust:
                basis = fit.whitening[outcome] @ matrix
                weights = bias_reduced(basis, influence, clusters)
                for effect, own in enumerate(weights):
                    expected, variation, products, apart = df_terms(basis, own, clusters)
                    sums.expected[outcome, effect] += expected
                    sums.variation[outcome, effect] += variation
                    sums.fitted[outcome, effect] += products
                    sums.apart[outcome, effect] += apart
            sums.variance[outcome] += (clusters.sums(weights * residuals) ** 2).sum(axis=1)
        for effect, own in enumerate(scores):
            sums.add_scores(effect, own)


class ManyPatients:
    """Fits one design to family after family, with the results of ``Model``."""

    def __init__(self, design: Design, *, robust: bool) -> None:
        self._design, self._robust = design, robust
        self._columns = _Columns(design)
        self._has_term = bool(len(design.term))
        self._n_patients = int(design.patient.max(initial=-1)) + 1
        self._blocks = list(self._cut())

    def fit(self, outcomes: Outcomes) -> tuple[Fit, Doubles]:
        """Return the fit as (effect, outcome), and (effect, outcome, outcome): the products of
        the patients' centred scores if there were no such effect."""
        n, n_effects, size = len(outcomes), self._design.n_effects, self._columns.centres.size
        # Around one of its values, so that a constant outcome has no variance at all.
        origins = np.nan_to_num([float(own[np.isnan(own).argmin()]) for own in outcomes])
        first = _FirstSums(np.zeros((n, size, size)), np.zeros((n, size)), *np.zeros((4, n)))
        for block in self._blocks:
            block.add_first(first, outcomes, origins)
        fit, solved, squares = self._solve(first)
        second = _SecondSums(
            np.zeros(n),
            variance=np.zeros((n, n_effects)),
            expected=np.zeros((n, n_effects)),
            variation=np.zeros((n, n_effects)),
            fitted=np.zeros((n, n_effects, size, size)),
            apart=defaultdict(list),
            scores=np.zeros((n_effects, n)),
            score_products=np.zeros((n_effects, n, n)),
        )
        for block in self._blocks if (fit.reason == ESTIMATED).any() else ():
            block.add_second(second, outcomes, origins, solved, self._robust)
        fit = self._with_errors(fit, first, second, solved, squares)
        fit.estimate[:] += origins[:, None] * (not self._has_term)
        means = second.scores[:, :, None] * second.scores[:, None] / self._n_patients
        return Fit(*(own.T for own in fit)), second.score_products - means

    def _cut(self) -> Iterator[_Alike | _Clustered]:
        design = self._design
        repeats = np.flatnonzero(np.diff(design.patient) == 0)
        is_clustered = np.zeros(self._n_patients, bool)
        for part in (design.term, *design.adjusters):
            differs = (part[:, repeats] != part[:, repeats + 1]).any(axis=0)
            is_clustered[design.patient[repeats[differs]]] = True
        cell = design.cells() if is_clustered.any() else design.patient
        size = self._columns.centres.size
        n_alike = max(2 * BLOCK_VALUES // (size * (size + 1)), 256)
        for clustered, step in ((False, min(n_alike, BLOCK_PATIENTS)), (True, BLOCK_PATIENTS)):
            rows = np.flatnonzero(is_clustered[design.patient] == clustered)
            firsts = Runs(design.patient[rows]).firsts[step::step]
            for own in np.split(rows, firsts) if rows.size else ():
                if clustered:
                    yield _Clustered(self._columns, own, design, cell)
                else:
                    yield _Alike(self._columns, own, Runs(design.patient[own]))

    def _solve(self, sums: _FirstSums) -> tuple[Fit, _Solved, Doubles]:
        """Return (outcome, effect) fits that lack errors, and the sums of squared influences."""
        design, columns = self._design, self._columns
        fit = Fit(*np.full((len(Fit._fields), len(sums.n_rows), design.n_effects), np.nan))
        fit.n[:] = sums.n_patients[:, None]
        is_enough = fit.n >= MIN_PATIENTS
        if self._has_term and not design.is_numeric:
            centres = sums.n_rows[:, None] * columns.centres[columns.term]
            fit.n_compared[:] = np.abs(np.round(sums.products[:, 0, columns.term] + centres))
            fit.n_reference[:] = (sums.n_rows - fit.n_compared.sum(axis=1))[:, None]
            is_enough = np.minimum(fit.n_compared, fit.n_reference) >= MIN_PATIENTS
        fit.reason[:] = np.where(is_enough, ESTIMATED, TOO_FEW)
        whitening = np.zeros_like(sums.products)
        for outcome in np.flatnonzero(is_enough.any(axis=1)):
            if reason := self._whiten(
                sums.products[outcome], sums.n_rows[outcome], whitening[outcome]
            ):
                fit.reason[outcome, is_enough[outcome]] = reason

        inverse = whitening.mT @ whitening
        coefficients = (inverse @ sums.moments[..., None])[..., 0]
        effects = columns.term if self._has_term else np.zeros(1, int)
        fit.estimate[:], squares = coefficients[:, effects], inverse[:, effects, effects]
        shares = np.nan_to_num(divide(fit.estimate, squares))
        return fit, _Solved(whitening, inverse, coefficients, inverse[:, effects], shares), squares

    def _whiten(self, products: Doubles, n_rows: float, whitening: Doubles) -> int:
        """Fill in what makes the columns that are used orthonormal, or return a reason."""
        columns, varies = self._columns, self._varies(products)
        used = [np.zeros(1, int), columns.term[varies[columns.term]]]
        if self._has_term and not used[1].size:
            return COLLINEAR
        # What is the same in all rows confounds nothing, and one category is implied.
        used += [own[varies[own]][len(own) > 1 :] for own in columns.adjusters]
        centring = np.eye(len(products))[np.concatenate(used)]
        if n_rows <= len(centring):
            return TOO_FEW
        if self._has_term:
            centring[1:, 0] = -centring[1:] @ products[0] / products[0, 0]
        centred = centring @ products @ centring.T
        lengths = np.sqrt(np.diag(centred))
        eigenvalues, vectors = np.linalg.eigh(centred / np.outer(lengths, lengths))
        if eigenvalues[0] < ROUNDING:
            return COLLINEAR
        whitening[: len(centring)] = (vectors / np.sqrt(eigenvalues)).T / lengths @ centring
        return ESTIMATED

    def _varies(self, products: Doubles) -> Flags:
        squares, means = np.diag(products) / products[0, 0], products[0] / products[0, 0]
        if not self._has_term:
            return squares > ROUNDING**2
        rounding = ROUNDING * squares + (ROUNDING * (means + self._columns.centres)) ** 2
        return squares - means**2 > rounding

    def _with_errors(
        self, fit: Fit, first: _FirstSums, second: _SecondSums, solved: _Solved, squares: Doubles
    ) -> Fit:
        n_rows, n_patients, weight, residual_squares = (
            own[:, None]
            for own in (
                *(first.n_rows, first.n_patients),
                *(first.products[:, 0, 0], second.residual_squares),
            )
        )
        n_free = n_rows - solved.whitening.any(axis=2).sum(axis=1, keepdims=True)
        if self._robust:
            variation = second.variation.copy()
            for at in np.ndindex(*variation.shape):
                variation[at] += variation_between(second.fitted[at], second.apart[at])
            # An estimate that leans on a row without a residual has a variance that nothing shows.
            is_shown = second.expected > (1 - 1e-4) * squares
            df = np.where(is_shown, divide(second.expected**2, variation), np.nan)
            error = np.sqrt(second.variance)
        else:
            correction = divide(n_patients, n_patients - 1) * divide(n_rows - 1, n_free)
            ordinary, are_single = squares * divide(residual_squares, n_free), n_rows == n_patients
            error = np.sqrt(np.where(are_single, ordinary, second.variance * correction))
            df = np.where(are_single, n_free, n_patients - 1) + np.zeros_like(error)
        fit.reason[(fit.reason == ESTIMATED) & np.isnan(df)] = TOO_FEW
        is_fitted = fit.reason == ESTIMATED
        varies = error > ROUNDING * np.sqrt(squares * divide(first.squares[:, None], n_rows))
        variance = divide(residual_squares * n_rows, weight * n_free)
        if self._design.is_numeric:
            scatter = first.products[:, 1, 1:2] - divide(first.products[:, 0, 1:2] ** 2, weight)
            term_variance = divide(scatter, weight - divide(first.squared_weights[:, None], weight))
            variance = divide(variance, term_variance)
        is_tested = is_fitted & varies
        return fit._replace(
            estimate=np.where(is_fitted, fit.estimate, np.nan),
            error=np.where(is_tested, error, np.nan),
            df=np.where(is_tested, df, np.nan),
            scale=np.where(is_tested, np.sqrt(variance), np.nan),
            reason=np.where(is_fitted & ~varies, CONSTANT, fit.reason),
        )


@cache
def _pair_places(n_columns: int) -> Integers:
    """Return (column, column): where the product of two lies among those of all pairs."""
    places = np.zeros((n_columns, n_columns), np.int64)
    upper = np.triu_indices(n_columns)
    places[upper] = places.T[upper] = np.arange(upper[0].size)
    return places
