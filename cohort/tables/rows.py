"""One recording's rows of a table, as numpy columns.

A polars frame costs more to make than a short recording costs to analyse. Analyses therefore hand
plain arrays to each other, and a whole batch of them becomes one frame.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from types import NoneType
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
#: A longer table is worked on in pieces.
LONG_ROWS = 65_536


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
    """Columns of one length. One that is left out is null.

    Each is a list, a polars series, ``Coded`` texts, or what numpy can make an array of.
    """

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
        return _column(self._given.get(name), self.dtypes[name], self.height)

    def part(self, name: str, rows: slice) -> NDArray[Any]:
        """Return some rows of a column, without reading or converting the others."""
        values, height = self._given.get(name), len(range(self.height)[rows])
        return _column(None if values is None else values[rows], self.dtypes[name], height)

    def block(self, name: str, width: int, part: slice = slice(None)) -> NDArray[Any]:
        """Fold a column into lines of ``width``, such as leads of beats. Return a part of each."""
        if self.height <= LONG_ROWS:
            return self[name].reshape(-1, width)[:, part]
        first, stop, _ = part.indices(width)
        starts = range(0, self.height, width)
        return np.array([self.part(name, slice(start + first, start + stop)) for start in starts])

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
        numbers = which.nonzero()[0] if which.dtype == np.bool_ else which
        if which.dtype == np.bool_ and numbers.size and numbers[-1] - numbers[0] < numbers.size:
            return self.take(slice(int(numbers[0]), int(numbers[-1]) + 1))  # nothing is read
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
        parts: list[Any] = [each.get(name) for each in given]
        types, kind = set(map(type, parts)), _NUMPY_TYPES.get(type(dtype))
        if types == {NoneType}:
            columns.append(pl.Series(name, [None], dtype).new_from_index(0, sum(heights)))
            continue
        if NoneType in types:
            parts = [[None] * n if x is None else x for x, n in zip(parts, heights, strict=True)]
            types = types - {NoneType} | {list}
        if list(map(len, parts)) != heights:
            raise ValueError(f"The column {name} differs in length from the first.")
        if types == {pl.Series} and kind not in _FLOATS:
            column = pl.concat(part.cast(dtype) for part in parts)
        elif types == {Coded}:
            column = _joined_codes(parts, heights, dtype)
        elif kind is None:
            column = pl.Series(list(chain.from_iterable(parts)), dtype=dtype)
        else:
            column = _joined_numbers(parts, types, dtype, kind)
        columns.append(column.alias(name))
    return columns


def _joined_numbers(parts: list[Any], types: set[type], dtype: Any, kind: type) -> pl.Series:
    if types <= {list, tuple}:
        values = _numbers(list(chain.from_iterable(parts)), kind, 0)
    else:
        if types != {np.ndarray}:
            parts = [x if type(x) is np.ndarray else _numbers(x, kind, 0) for x in parts]
        values = np.concatenate(parts, dtype=kind if kind in _FLOATS else None, casting="unsafe")
        values = _numbers(values, kind, 0) if values.dtype == object else values
    if values.dtype.kind != "f":
        return pl.Series(values).cast(dtype)
    if isinstance(dtype, pl.Array):  # of Int32. polars would check each value's range on its own
        values[np.abs(values) >= 2**31] = np.nan
        column = pl.Series(values.ravel(), nan_to_null=True)
        return column.cast(dtype.inner, wrap_numerical=True).reshape(values.shape)
    values[np.isinf(values)] = np.nan
    return pl.Series(values.ravel(), nan_to_null=True).cast(dtype)


def _joined_codes(parts: list[Coded], heights: list[int], dtype: Any) -> pl.Series:
    firsts, names = dict[tuple[Any, ...], int](), list[Any]()
    for own in dict.fromkeys(part.names for part in parts):
        firsts[own] = len(names)
        names += own
    codes = np.concatenate([part.codes for part in parts], dtype=np.uint32, casting="unsafe")
    if len(firsts) > 1:
        codes += np.array([firsts[part.names] for part in parts], np.uint32).repeat(heights)
    return pl.Series(names, dtype=dtype)[codes]


def _column(values: Any, dtype: pl.DataType, height: int) -> NDArray[Any]:
    kind = _NUMPY_TYPES.get(type(dtype))
    if type(values) is np.ndarray and values.dtype == kind:
        return values
    if kind is not None:
        return _numbers(values, kind, height)
    if isinstance(values, Coded):
        return _objects(values.names).take(values.codes)
    if isinstance(values, pl.Series):
        return values.to_numpy(writable=True)
    return np.full(height, None) if values is None else np.asarray(values, object)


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
    if not isinstance(values, list | tuple) and (values := np.asarray(values)).dtype.kind in "biu":
        return values.astype(kind, copy=False)
    floats = np.asarray(values, np.float64)
    return floats if np.isnan(floats).any() else floats.astype(kind)


@lru_cache(maxsize=256)
def _objects(names: tuple[str | None, ...]) -> NDArray[np.object_]:
    return np.array(names, object)
