"""A per-beat table as arrays: each lead's usable beats, in order of time."""

from copy import copy
from itertools import compress

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cohort.kernels.arrays import Doubles, Flags
from cohort.kernels.changes import scaled_rows
from cohort.tables.lead_codes import lead_codes
from cohort.tables.measures import SCALED_INDICES
from cohort.tables.rows import Rows

_SCALED = frozenset(column.name for column in SCALED_INDICES)
#: A series with no more beats than this, over all leads, keeps each index once it is read.
MAX_KEPT_BEATS = 100_000


class BeatSeries:
    """The rows, lead after lead: lead ``k`` is ``edges[k]:edges[k + 1]``.

    ``rows`` needs ``lead`` and ``time_s``. Its ``usable`` and ``gain`` count if it has them.
    """

    def __init__(self, rows: Rows | pl.DataFrame) -> None:
        self._rows = rows = rows if isinstance(rows, Rows) else Rows.of(rows)
        self._has: dict[str, bool] = {}
        self._kept: dict[tuple[str, bool], Doubles] = {}
        self._whole: tuple[BeatSeries, NDArray[np.intp]] | None = None
        named, codes = lead_codes(rows)
        # A lead without rows would not come back from the lake either.
        has_rows = np.bincount(codes, minlength=len(named)) > 0
        self.leads = list(compress(named, has_rows))
        time_s = rows["time_s"].astype(np.float64, copy=False)
        wanted = ~np.isnan(time_s)
        if "usable" in rows:
            wanted &= rows["usable"] == 1
        kept = np.flatnonzero(wanted)
        order = kept[codes[kept].argsort(kind="stable")]
        sizes = np.bincount(codes[kept], minlength=len(named))[has_rows]
        self.edges = np.append(0, sizes.cumsum())
        falls = 1 + np.flatnonzero(np.diff(time_s[order]) < 0)
        if not set(falls.tolist()) <= set(self.edges.tolist()):
            order = kept[np.lexsort((time_s[kept], codes[kept]))]
        self._order, self.time_s = order, time_s[order]

    def until(self, end_s: float) -> "BeatSeries":
        """Return the beats up to and including a time."""
        return self.where(self.time_s <= end_s)

    def where(self, is_kept: Flags) -> "BeatSeries":
        """Return some of the beats, and every lead."""
        if is_kept.all():
            return self
        kept, some = np.flatnonzero(is_kept), copy(self)
        some._order, some.time_s = self._order[kept], self.time_s[kept]
        some.edges = np.searchsorted(kept, self.edges)
        some._kept = {}
        some._whole = (self, kept) if self.time_s.size <= MAX_KEPT_BEATS else None
        return some

    def has(self, index: str) -> bool:
        """Whether any beat of the whole recording has a value of this index."""
        if index not in self._has:
            is_given = index in self._rows and self._rows.is_given(index)
            self._has[index] = is_given and bool(np.isfinite(self._rows[index]).any())
        return self._has[index]

    def values(self, index: str, normalise: bool) -> Doubles:
        """Return the index, with NaN where a beat has none. Only read it."""
        key = index, normalise and index in _SCALED and self.has("gain")
        if key in self._kept:
            return self._kept[key]
        values = (
            self._whole[0].values(*key).take(self._whole[1]) if self._whole else self._read(*key)
        )
        if values.size <= MAX_KEPT_BEATS:
            self._kept[key] = values
        return values

    def counts(self, start_s: float) -> NDArray[np.int64]:
        """Return how many beats each lead has from ``start_s`` on."""
        return np.diff(np.searchsorted(np.flatnonzero(self.time_s >= start_s), self.edges))

    def rows_of(self, leads: list[str]) -> NDArray[np.int64]:
        """Return each lead's place in this series, or −1 if it lacks the lead."""
        places = {lead: place for place, lead in enumerate(self.leads)}
        return np.array([places.get(lead, -1) for lead in leads], np.int64)

    def _read(self, index: str, is_scaled: bool) -> Doubles:
        if not self.has(index):
            return np.full(self.time_s.size, np.nan)
        column = self._rows[index]
        column = np.require(column, np.result_type(column, np.float32), ("C", "W"))
        gain = self.values("gain", normalise=False) if is_scaled else np.empty(0)
        return scaled_rows(column, self._order, gain)
