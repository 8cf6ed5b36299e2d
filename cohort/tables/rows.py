"""One recording's rows of a table, as numpy columns.

A polars frame costs more to make than a short recording costs to analyse. Analyses therefore hand
plain arrays to each other, and a whole batch of them becomes one frame.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

_NUMPY_TYPES: dict[type, type] = {
    pl.Float32: np.float32,
    pl.Float64: np.float64,
    pl.Int8: np.int8,
    pl.Int32: np.int32,
    pl.Boolean: np.bool_,
    pl.Array: np.float32,
}
_FLOATS = (np.float32, np.float64)


@dataclass(frozen=True, slots=True)
class Coded:
    """A column of texts that repeat, as each row's place among them."""

    names: tuple[str | None, ...]
    codes: NDArray[np.integer]

    @classmethod
    def repeating(cls, names: Sequence[str | None], n_each: int) -> "Coded":
        """Return the first name ``n_each`` times, then the second, and so on."""
        return cls(tuple(names), np.arange(len(names), dtype=np.int16).repeat(n_each))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, which: Any) -> "Coded":
        return Coded(self.names, self.codes[which])

    def __iter__(self) -> Iterator[str | None]:
        return iter(_objects(self.names)[self.codes])


class Rows:
    """Columns of one length: arrays, lists, series or ``Coded`` texts. One left out is null."""

    __slots__ = ("_given", "dtypes", "height")

    def __init__(
        self, dtypes: Mapping[str, pl.DataType], columns: Mapping[str, Any], height: int
    ) -> None:
        self.dtypes, self._given, self.height = dtypes, columns, height

    @classmethod
    def of(cls, frame: pl.DataFrame) -> "Rows":
        """Wrap a frame. A column is converted when it is read."""
        return cls(frame.schema, frame.to_dict(), frame.height)

    def __contains__(self, name: str) -> bool:
        return name in self.dtypes

    def __getitem__(self, name: str) -> NDArray[Any]:
        """Return a column in its declared type. Only read it.

        A null text is None and a null number NaN, so integers or flags with nulls come as floats.
        """
        values, kind = self._given.get(name), _NUMPY_TYPES.get(type(self.dtypes[name]))
        if type(values) is np.ndarray and values.dtype == kind:
            return values
        if isinstance(values, Coded):
            return _objects(values.names)[values.codes]
        if isinstance(values, pl.Series) and kind is None:
            return values.to_numpy(writable=True)
        if kind is None:
            return np.full(self.height, None) if values is None else np.asarray(values, object)
        return _numbers(values, kind, self.height)

    def is_given(self, name: str) -> bool:
        return name in self._given

    def floats(self, names: Iterable[str]) -> NDArray[np.float32]:
        """Return a new (column, row) array of some given columns."""
        given = [self._given[name] for name in names]
        if given and isinstance(given[0], pl.Series):
            given = [_numbers(values, np.float32, self.height) for values in given]
        return np.array(given, np.float32).reshape(len(given), self.height)

    def coded(self, name: str) -> Coded:
        """Return a column of texts as numbers. A text's place is not the same for all rows."""
        if isinstance(values := self._given.get(name), Coded):
            return values
        if not self.height:
            return Coded((), np.empty(0, np.int16))
        # Equal texts mostly lie together, so only the first of each run is looked up.
        texts = values if isinstance(values, pl.Series) else self[name]
        if isinstance(texts, pl.Series):
            differs = texts[1:].ne_missing(texts[:-1]).to_numpy()
        else:
            differs = texts[1:] != texts[:-1]
        firsts, places = np.append(0, 1 + np.flatnonzero(differs)), dict[Any, int]()
        codes = [places.setdefault(text, len(places)) for text in texts[firsts]]
        lengths = np.diff(firsts, append=self.height)
        return Coded(tuple(places), np.array(codes, np.int16).repeat(lengths))

    def take(self, which: slice | NDArray[Any]) -> "Rows":
        """Return some of the rows: a slice, their numbers, or a flag for each."""
        if isinstance(which, slice):
            height = len(range(self.height)[which])
            return Rows(self.dtypes, {n: x[which] for n, x in self._given.items()}, height)
        numbers = np.flatnonzero(which) if which.dtype == np.bool_ else which
        columns = {
            name: (self[name] if isinstance(values, list | tuple) else values)[numbers]
            for name, values in self._given.items()
        }
        return Rows(self.dtypes, columns, numbers.size)

    def with_columns(self, **columns: Any) -> "Rows":
        return Rows(self.dtypes, {**self._given, **columns}, self.height)

    def frame(self) -> pl.DataFrame:
        return pl.DataFrame(joined_columns([self]))

    def __repr__(self) -> str:
        return repr(self.frame())


def joined_columns(pieces: Sequence[Rows]) -> list[pl.Series]:
    """Return the columns of several pieces of one table. NaN and infinity become null."""
    heights, given = [piece.height for piece in pieces], [piece._given for piece in pieces]
    columns = []
    for name, dtype in pieces[0].dtypes.items():
        parts, kind = [each.get(name) for each in given], _NUMPY_TYPES.get(type(dtype))
        if any(x is not None and len(x) != n for x, n in zip(parts, heights, strict=True)):
            raise ValueError(f"The column {name} differs in length from the first.")
        if all(isinstance(part, pl.Series) for part in parts) and kind not in _FLOATS:
            column = pl.concat(part.cast(dtype) for part in parts if part is not None)
        elif kind is None:
            column = _joined_objects(parts, heights, dtype)
        else:
            column = _joined_numbers(parts, heights, dtype, kind)
        columns.append(column.alias(name))
    return columns


def _joined_numbers(parts: list[Any], heights: list[int], dtype: Any, kind: type) -> pl.Series:
    if all(part is None for part in parts):
        return pl.Series([None], dtype=dtype).new_from_index(0, sum(heights))
    if all(type(part) is list for part in parts):
        values = _numbers(list(chain.from_iterable(parts)), kind, 0)
    else:
        arrays = [
            part if type(part) is np.ndarray and part.dtype != object else _numbers(part, kind, n)
            for part, n in zip(parts, heights, strict=True)
        ]
        values = np.concatenate(arrays, dtype=kind if kind in _FLOATS else None)
    if values.dtype.kind != "f":
        return pl.Series(values).cast(dtype)
    values[np.isinf(values)] = np.nan
    column = pl.Series(values.ravel(), nan_to_null=True)
    if isinstance(dtype, pl.Array):
        return column.cast(dtype.inner, strict=False).reshape(values.shape)
    return column.cast(dtype)


def _joined_objects(parts: list[Any], heights: list[int], dtype: Any) -> pl.Series:
    if all(isinstance(part, Coded) for part in parts):
        firsts, names = dict[tuple[Any, ...], int](), list[Any]()
        for own in dict.fromkeys(part.names for part in parts):
            firsts[own] = len(names)
            names += own
        codes = np.concatenate([part.codes for part in parts], dtype=np.uint32, casting="unsafe")
        if len(firsts) > 1:
            codes += np.array([firsts[part.names] for part in parts], np.uint32).repeat(heights)
        return pl.Series(names, dtype=dtype)[codes]
    filled = ([None] * n if part is None else part for part, n in zip(parts, heights, strict=True))
    return pl.Series(list(chain.from_iterable(filled)), dtype=dtype)


def _numbers(values: Any, kind: type, height: int) -> NDArray[Any]:
    if values is None:
        return np.full(height, np.nan, kind if kind in _FLOATS else np.float64)
    if isinstance(values, pl.Series):
        is_whole = kind not in _FLOATS and not values.has_nulls()
        wide = pl.Float32 if values.dtype == pl.Float32 else pl.Float64
        if isinstance(values.dtype, pl.Array):
            return values.cast(pl.Array(pl.Float32, values.dtype.shape)).to_numpy(writable=True)
        values = (values if is_whole else values.cast(wide)).to_numpy(writable=True)
    if kind in _FLOATS:
        return np.asarray(values, kind)
    if isinstance(values, np.ndarray) and values.dtype.kind in "biu":
        return values.astype(kind, copy=False)
    floats = np.asarray(values, np.float64)
    return floats if np.isnan(floats).any() else floats.astype(kind)


@lru_cache(maxsize=256)
def _objects(names: tuple[str | None, ...]) -> NDArray[np.object_]:
    return np.array(names, object)
