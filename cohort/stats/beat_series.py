"""A per-beat table as arrays: each lead's usable beats, in order of time."""

from copy import copy

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cohort.tables.lead_codes import lead_codes
from cohort.tables.measures import SCALED_INDICES
from cohort.tables.rows import Rows

_SCALED = frozenset(column.name for column in SCALED_INDICES)


class BeatSeries:
    """The rows, lead after lead: lead ``k`` is ``edges[k]:edges[k + 1]``.

    ``rows`` needs ``lead`` and ``time_s``. Its ``usable`` and ``gain`` count if it has them.
    """

    def __init__(self, rows: pl.DataFrame) -> None:
        self.columns = {c.name: c for c in rows.get_columns() if c.null_count() < rows.height}
        self.leads, codes = lead_codes(Rows.of(rows[["lead"]]))
        time_s = rows["time_s"].to_numpy().astype(np.float64, copy=False)
        wanted = ~np.isnan(time_s)
        if "usable" in rows:
            wanted &= rows["usable"].to_numpy() == np.True_
        kept = np.flatnonzero(wanted)
        self._order = kept[np.lexsort((time_s[kept], codes[kept]))]
        self.time_s = time_s[self._order]
        self.edges = np.searchsorted(codes[self._order], np.arange(len(self.leads) + 1))
        self._gain = self._column("gain") if self.has("gain") else None

    def until(self, end_s: float) -> "BeatSeries":
        """Return the beats up to and including a time."""
        kept = np.flatnonzero(self.time_s <= end_s)
        earlier = copy(self)
        earlier._order, earlier.time_s = self._order[kept], self.time_s[kept]
        earlier._gain = None if self._gain is None else self._gain[kept]
        earlier.edges = np.searchsorted(kept, self.edges)
        return earlier

    def has(self, index: str) -> bool:
        """Whether any beat of the whole recording has a value of this index."""
        return index in self.columns

    def values(self, index: str, normalise: bool) -> NDArray[np.float64]:
        """Return a new array of the index, with NaN where a beat has none."""
        if not self.has(index):
            return np.full(self.time_s.size, np.nan)
        values = self._column(index)
        if normalise and index in _SCALED and self._gain is not None:
            np.multiply(values, self._gain, out=values, where=~np.isnan(self._gain))
        values[np.isinf(values)] = np.nan
        return values

    def counts(self, start_s: float) -> NDArray[np.int64]:
        """Return how many beats each lead has from ``start_s`` on."""
        return np.diff(np.searchsorted(np.flatnonzero(self.time_s >= start_s), self.edges))

    def rows_of(self, leads: list[str]) -> NDArray[np.int64]:
        """Return each lead's place in this series, or −1 if it lacks the lead."""
        places = {lead: place for place, lead in enumerate(self.leads)}
        return np.array([places.get(lead, -1) for lead in leads], np.int64)

    def _column(self, name: str) -> NDArray[np.float64]:
        return self.columns[name].to_numpy()[self._order].astype(np.float64, copy=False)
