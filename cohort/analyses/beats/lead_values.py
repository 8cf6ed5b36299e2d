"""What a scan measures in every lead, kept on disk if the recording is long."""

from collections.abc import Iterator

import numpy as np

from cohort.analyses.spill import MAX_ROWS_IN_MEMORY, Spilled
from cohort.kernels.arrays import Floats, Integers

#: A file grows only as far as it is written.
_MOST_VALUES = 1 << 48


class LeadValues:
    """A few kinds of value for each lead, at each of many places: beats, or blocks of time."""

    def __init__(self, n_kinds: int, n_leads: int, expected_places: int) -> None:
        self.n_places, self._shape, self._width = 0, (n_kinds, n_leads), n_kinds * n_leads
        #: How many places to read at a time.
        self.at_once = max(MAX_ROWS_IN_MEMORY // n_leads, 1)
        self._held = np.empty((0, *self._shape), np.float32)
        is_long = expected_places > self.at_once
        self._file = Spilled((_MOST_VALUES,), np.float32) if is_long else None

    def append(self, values: Floats) -> None:
        """Add (place, kind, lead) values."""
        first, self.n_places = self.n_places, self.n_places + len(values)
        if self._file:
            self._file[first * self._width : self.n_places * self._width,] = values.ravel()
        else:
            self._held = np.concatenate([self._held, values]) if first else values

    def between(self, first: int, stop: int) -> Floats:
        """Return (kind, lead, place) values."""
        return self._read(first, stop).transpose(1, 2, 0).copy()

    def at(self, places: Integers) -> Floats:
        """Return (kind, lead, place) values, from some places that lie close together."""
        first = int(places.min()) if self._file else 0
        stop = int(places.max()) + 1 if self._file else self.n_places
        return self._read(first, stop).transpose(1, 2, 0).take(places - first, axis=2)

    def whole_leads(self) -> Iterator[Floats]:
        """Yield the (kind, lead, place) values of all places, for as many leads as fit memory."""
        if not self._file:
            yield self._held.transpose(1, 2, 0)
            return
        for lead in range(self._shape[1]):
            values = np.empty((self._shape[0], 1, self.n_places), np.float32)
            for first in range(0, self.n_places, self.at_once):
                stop = min(first + self.at_once, self.n_places)
                values[:, 0, first:stop] = self._read(first, stop)[..., lead].T
            yield values

    def _read(self, first: int, stop: int) -> Floats:
        if self._file:
            return self._file[first * self._width : stop * self._width,].reshape(-1, *self._shape)
        return self._held[first:stop]
