"""Turns a long table, which may be larger than memory, into arrays, and reads it only once."""

from collections.abc import Iterable, Sequence
from tempfile import SpooledTemporaryFile
from typing import NamedTuple
from weakref import finalize

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cohort.tables.pieces import Piece

#: More values than this go to a temporary file, which takes 4 bytes for each value of `levels`.
MAX_HELD_BYTES = 16 << 20


class _Block(NamedTuple):
    """One piece, stored as (pair of index and lead, column, key)."""

    offset: int
    keys: slice
    edges: NDArray[np.int32]
    """The first pair of each index, by its number, and then the end."""
    leads: NDArray[np.int16]
    """Each pair's lead, by its number."""


class Spool:
    """Some columns of a table with a row for each key, lead and perhaps index."""

    def __init__(
        self, pieces: Iterable[Piece], keys: Sequence[str], columns: Sequence[str]
    ) -> None:
        self._file = SpooledTemporaryFile(MAX_HELD_BYTES, prefix="cohort-")  # noqa: SIM115
        finalize(self, self._file.close)
        self._columns, self._dtype = columns, np.dtype(np.float32)
        self._indices: dict[str | None, int] = {}
        self._leads: dict[str | None, int] = {}
        self._blocks: list[_Block] = []
        self._units: list[tuple[NDArray[np.int32], int, int]] = []
        self._n_units = 0
        found = [self._add(piece, keys) for piece in pieces if len(piece)]
        self.keys = pl.concat(found, rechunk=True) if found else None
        """Those that have rows, some perhaps twice. None without any, and after ``number``."""

    def pairs(self) -> list[tuple[str | None, str | None]]:
        """Return each index and lead that has a row. Without a column ``index``, that is None."""
        has_rows = np.zeros((len(self._indices), len(self._leads)), bool)
        for _, _, edges, leads in self._blocks:
            has_rows[np.arange(edges.size - 1).repeat(np.diff(edges)), leads] = True
        indices, names = list(self._indices), list(self._leads)
        return [(indices[index], names[lead]) for index, lead in np.argwhere(has_rows)]

    def number(self, units: pl.DataFrame) -> None:
        """Have ``read`` follow these rows of keys. Other keys are left out."""
        self._n_units = units.height
        if self.keys is not None:
            places = places_in(self.keys[units.columns], units)
            own = (places[block.keys] for block in self._blocks)
            self._units = [(each, int(each.min()), int(each.max())) for each in own]
            self.keys = None

    def read(
        self, index: str | None, leads: Sequence[str | None], units: slice = slice(None)
    ) -> NDArray[np.floating]:
        """Return (column, lead, unit), with NaN where there is no value."""
        first, stop, _ = units.indices(self._n_units)
        values = np.full((len(self._columns), len(leads), stop - first), np.nan, self._dtype)
        wanted = {lead: place for place, lead in enumerate(leads)}
        lead_places = np.array([wanted.get(lead, -1) for lead in self._leads])
        number = self._indices.get(index, len(self._indices))
        is_filled = np.zeros(stop - first, bool)
        for block, (places, least, most) in zip(self._blocks, self._units, strict=True):
            if number + 1 >= block.edges.size or most < first or least >= stop:
                continue
            start, end = block.edges[number : number + 2].tolist()
            rows = lead_places[block.leads[start:end]]
            if not (is_wanted := rows >= 0).any():
                continue
            stored = np.empty((end - start, len(self._columns), places.size), self._dtype)
            self._file.seek(block.offset + start * stored[0].nbytes)
            self._file.readinto(stored.data)
            if least < first or most >= stop:
                is_inside = (places >= first) & (places < stop)
                stored, places = stored[..., is_inside], places[is_inside]
            at = rows[is_wanted, None] * values.shape[2] + (places - first)
            # A key's rows may lie in several pieces, each with NaN for the others'.
            is_new = not is_filled[places - first].any()
            is_filled[places - first] = True
            stored = stored if is_wanted.all() else stored[is_wanted]
            for column, own in enumerate(values.reshape(len(values), -1)):
                own[at] = stored[:, column] if is_new else np.fmax(own[at], stored[:, column])
        return values

    def _add(self, piece: Piece, keys: Sequence[str]) -> pl.DataFrame:
        distinct, key = piece.distinct(keys)
        leads = _numbers(piece.texts["lead"], self._leads)
        indices = _numbers(piece.texts.get("index", [None]), self._indices)
        pair = indices[piece.columns.get("index", 0)] * leads.size + piece.columns["lead"]
        has_rows = np.zeros(len(self._indices) * leads.size, bool)
        has_rows[pair] = True
        pairs = np.flatnonzero(has_rows)

        self._dtype = piece.columns[self._columns[0]].dtype
        stored = np.full((pairs.size, len(self._columns), distinct.height), np.nan, self._dtype)
        places = ((has_rows.cumsum() - 1) * stored[0].size)[pair] + key
        for column, name in enumerate(self._columns):
            stored.ravel()[column * distinct.height :][places] = piece.columns[name]
        first = self._blocks[-1].keys.stop if self._blocks else 0
        edges = np.searchsorted(pairs // leads.size, np.arange(len(self._indices) + 1))
        own = slice(first, first + distinct.height), edges.astype(np.int32)
        self._blocks.append(
            _Block(self._file.tell(), *own, leads[pairs % leads.size].astype(np.int16))
        )
        self._file.write(stored.data)
        return distinct


def places_in(keys: pl.DataFrame, units: pl.DataFrame) -> NDArray[np.int32]:
    """Return each key's row in ``units``, or −1. Only units that are no key may repeat.

    A join of a million texts would take ten times the memory of these sorts.
    """
    if units.is_empty():
        return np.full(keys.height, -1, np.int32)
    is_found = np.ones(keys.height, bool)
    of_keys, of_units = np.zeros(keys.height, np.int64), np.zeros(units.height, np.int64)
    for wanted in keys:
        own = units[wanted.name].cast(wanted.dtype)
        known = own.sort()
        places = known.search_sorted(wanted, "left").clip(upper_bound=known.len() - 1)
        is_found &= known[places].eq_missing(wanted).to_numpy()
        of_keys = of_keys * known.len() + places.to_numpy()
        of_units = of_units * known.len() + known.search_sorted(own, "left").to_numpy()
        # Numbered afresh, so that further columns cannot overflow.
        ordered = np.sort(of_units)
        ranks = ordered.searchsorted(of_keys).clip(max=ordered.size - 1)
        is_found &= ordered[ranks] == of_keys
        of_keys, of_units = ranks, ordered.searchsorted(of_units)
    rows = np.full(units.height, -1, np.int32)
    rows[of_units] = np.arange(units.height)
    return np.where(is_found, rows[of_keys], -1)


def _numbers(texts: Iterable[str | None], known: dict[str | None, int]) -> NDArray[np.intp]:
    return np.array([known.setdefault(text, len(known)) for text in texts], np.intp)
