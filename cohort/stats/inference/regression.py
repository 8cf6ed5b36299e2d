"""A term's effects on a family of outcomes, with intervals and p corrected across the family."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cohort.kernels.arrays import Doubles, Floats
from cohort.stats.inference.intervals import divide, t_quantile
from cohort.stats.inference.least_squares import ESTIMATED, Design, Fit, Model
from cohort.stats.inference.many_patients import ManyPatients

#: With more patients, the correction takes the normal limit, whose cost does not grow with them.
MAX_RESAMPLED_PATIENTS = 2000
#: How many resamples times patients are drawn at once, and kept for the next family.
MAX_DRAWS = 4_000_000


class Regression:
    """Fits one design to family after family. Each outcome uses the rows in which it is not NaN.

    The correction is Westfall and Young's single-step max-T, on a score statistic that allows for
    unequal variances. The term is permuted among the patients, once the adjusters are regressed
    out of it. Where it lies within patients, the sign of each one's score is flipped instead.
    """

    def __init__(
        self,
        design: Design,
        *,
        robust: bool = True,
        confidence: float = 0.95,
        resamples: int = 2000,
        seed: int = 0,
    ) -> None:
        self._design, self._robust, self._confidence = design, robust, confidence
        self._resamples, self._seed = resamples, seed
        self._n_patients = int(design.patient.max(initial=-1)) + 1
        is_large = self._n_patients > MAX_RESAMPLED_PATIENTS
        self._many = ManyPatients(design, robust=robust) if is_large else None
        self._kept_draws: dict[int, tuple[Floats, Floats]] = {}

    @cached_property
    def _whole(self) -> Model:
        return Model(self._design, np.arange(self._design.patient.size), robust=self._robust)

    def effects(self, outcomes: NDArray[np.floating]) -> dict[str, Doubles]:
        """Return columns of ``effects`` as (effect, outcome), given (outcome, row)."""
        from scipy.special import stdtr

        fit, parts = self._many.fit(outcomes) if self._many else self._fit(outcomes)
        half_width = t_quantile(self._confidence, fit.df) * fit.error
        limits = {"low": fit.estimate - half_width, "high": fit.estimate + half_width}
        p_value = 2 * stdtr(fit.df, -np.abs(fit.estimate / fit.error))
        p_corrected = p_value.copy()
        for effect, is_tested in enumerate(fit.reason == ESTIMATED):
            if is_tested.sum() > 1:
                own_p, own_parts = p_value[effect, is_tested], parts[effect, is_tested]
                if self._many:
                    corrected = self._limit_p(own_p, own_parts[:, is_tested])
                else:
                    largest = np.abs(own_parts).max(axis=1, keepdims=True)
                    own_parts /= np.where(largest > 0, largest, 1)  # squares must fit
                    corrected = self._resampled_p(effect, own_parts)
                p_corrected[effect, is_tested] = np.maximum(corrected, own_p)
        return {
            "estimate": fit.estimate,
            **limits,
            "standard_error": fit.error,
            "standardised": fit.estimate / fit.scale,
            **{f"standardised_{name}": limit / fit.scale for name, limit in limits.items()},
            "p_value": p_value,
            "p_corrected": p_corrected,
            **{n: getattr(fit, n) for n in ("df", "n", "n_compared", "n_reference", "reason")},
        }

    def _fit(self, outcomes: NDArray[np.floating]) -> tuple[Fit, Floats]:
        """Also return (effect, outcome, patient): null residuals to permute, or else scores."""
        shape = self._design.n_effects, len(outcomes)
        fits = np.empty((len(Fit._fields), *shape))
        parts = np.zeros((*shape, self._n_patients), np.float32)
        present = ~np.isnan(outcomes)
        alike: dict[bytes, list[int]] = {}
        for column, pattern in enumerate(np.packbits(present, axis=1)):
            alike.setdefault(pattern.tobytes(), []).append(column)
        for columns in alike.values():
            rows = np.flatnonzero(present[columns[0]])
            is_whole = rows.size == present.shape[1]
            model = self._whole if is_whole else Model(self._design, rows, robust=self._robust)
            for column in columns:
                fits[:, :, column], residuals = model.solve(outcomes[column])
                if not self._is_permuted:
                    residuals = model.clusters.sums(model.influence * residuals)
                parts[:, column, model.patients] = residuals
        return Fit(*fits), parts

    @cached_property
    def _is_permuted(self) -> bool:
        if not len(self._design.term):
            return False
        return self._whole.clusters.are_single and bool(self._whole.influence.any(axis=1).all())

    def _resampled_p(self, effect: int, parts: Floats) -> Doubles:
        def statistic(factors: Floats, squares: Floats) -> Doubles:
            return np.abs(divide(parts @ factors.T, np.sqrt(parts**2 @ squares.T)))

        observed = self._whole.influence[effect] if self._is_permuted else np.ones(parts.shape[1])
        observed = (observed / np.abs(observed).max()).astype(np.float32)
        # Rounding must not hide a resample that repeats the observed one.
        threshold = statistic(observed[None], observed[None] ** 2) * (1 - 1e-4)
        n_larger, size = np.zeros(len(parts)), MAX_DRAWS // observed.size
        for first in range(0, self._resamples, size):
            drawn = self._draws(effect, observed, first, min(size, self._resamples - first))
            n_larger += (np.fmax.reduce(statistic(*drawn), axis=0) >= threshold).sum(axis=1)
        return (1 + n_larger) / (1 + self._resamples)

    def _draws(
        self, effect: int, observed: Floats, first: int, count: int
    ) -> tuple[Floats, Floats]:
        """Return (resample, patient): the permuted term, or signs, and their squares."""
        if first == 0 and effect in self._kept_draws:
            return self._kept_draws[effect]
        rng, term = np.random.default_rng([self._seed, first]), self._whole.term
        factors = np.tile(observed, (count, 1))
        if not self._is_permuted:
            factors[rng.random(factors.shape, np.float32) < 0.5] = -1
        else:  # a patient in a third category stays there
            moves = (term[effect] != 0) | ~term.any(axis=0)
            factors[:, moves] = rng.permuted(factors[:, moves], axis=1)
        drawn = factors, (factors if self._is_permuted else factors[:1]) ** 2
        if first == 0:
            self._kept_draws[effect] = drawn
        return drawn

    def _limit_p(self, p_value: Doubles, products: Doubles) -> Doubles:
        """Compare each p with the least of normal variables that correlate as the scores do."""
        from scipy.special import ndtri

        # Scores that are all alike have no length to divide by, and correlate with nothing.
        squares = np.diag(products)
        np.fill_diagonal(products, np.where(squares <= 0, 1, squares))
        lengths = np.sqrt(np.diag(products))
        eigenvalues, vectors = np.linalg.eigh(products / np.outer(lengths, lengths))
        root = vectors * np.sqrt(np.maximum(eigenvalues, 0)) @ vectors.T
        normal = np.random.default_rng(self._seed).standard_normal((self._resamples, len(root)))
        largest = np.sort(np.abs(normal @ root).max(axis=1))
        n_larger = largest.size - np.searchsorted(largest, -ndtri(p_value / 2))
        # Bonferroni's bound is the finer one where few draws reach.
        return np.minimum((1 + n_larger) / (1 + largest.size), p_value * p_value.size)
