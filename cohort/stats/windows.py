"""Medians of per-beat series in windows of time, for all leads and indices at once."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from cohort.kernels.arrays import Doubles, Integers
from cohort.kernels.changes import window_limits, window_medians
from cohort.kernels.medians import medians
from cohort.stats.beat_series import BeatSeries
from cohort.stats.inference.intervals import divide, nan_mean

MIN_WINDOW_BEATS = 3


class Windows:
    """A recording's indices, for some leads, which it may lack."""

    def __init__(
        self, series: BeatSeries, leads: list[str], indices: Sequence[str], normalise: bool
    ) -> None:
        spans = [*pairwise(series.edges.tolist()), (0, 0)]
        self._series, self._spans = series, np.array(spans, np.int64)[series.rows_of(leads)]
        self._indices, self._normalise = indices, normalise
        self._read: dict[int, Doubles] = {}

    def medians(
        self, starts_s: ArrayLike, ends_s: ArrayLike, min_beats: int = MIN_WINDOW_BEATS
    ) -> Doubles:
        """Return (lead, index, window) of short windows, NaN where one has too few beats."""
        firsts, stops = self._limits(starts_s, ends_s)
        found = np.empty((len(firsts), len(self._indices), firsts.shape[1]))
        for index in range(len(self._indices)):
            own = window_medians(self._values(index), firsts.ravel(), stops.ravel(), min_beats)
            found[:, index] = own.reshape(firsts.shape)
        return found

    def baseline(
        self, start_s: float, end_s: float, cells: tuple[Integers, ...], min_beats: int
    ) -> tuple[Doubles, Doubles]:
        """Return the median and sample SD of some leads and indices, NaN with fewer beats."""
        leads, indices = cells
        firsts, stops = self._limits([start_s], [end_s])[:, leads]
        places = firsts + np.arange((stops - firsts).max(initial=1))
        beats = np.full(places.shape, np.nan)
        for index in set(indices.tolist()) if self._series.time_s.size else ():
            own = indices == index
            beats[own] = self._values(index).take(places[own], mode="clip")
        beats[places >= stops] = np.nan
        count = (~np.isnan(beats)).sum(axis=1)
        squares = np.nansum((beats - nan_mean(beats, axis=1)[:, None]) ** 2, axis=1)
        level, sd = np.where(
            count >= min_beats, [medians(beats), np.sqrt(divide(squares, count - 1))], np.nan
        )
        return level, sd

    def _values(self, index: int) -> Doubles:
        if index not in self._read:
            self._read[index] = self._series.values(self._indices[index], self._normalise)
        return self._read[index]

    def _limits(self, starts_s: ArrayLike, ends_s: ArrayLike) -> Integers:
        """Return (2, lead, window): each window's first beat, and the one after its last."""
        limits_s = np.array([starts_s, ends_s], np.float64)
        return np.array([window_limits(self._series.time_s, self._spans, own) for own in limits_s])
