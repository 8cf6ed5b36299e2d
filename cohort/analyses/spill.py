"""Arrays in temporary files, so that a worker's memory hardly grows with a recording's length."""

import tempfile
import weakref
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

#: With more beats times leads than this, what is kept of each goes to disk.
MAX_ROWS_IN_MEMORY = 200_000


class Spilled:
    """Indexed as numpy's arrays are, with a plain slice of the last axis. Reading gives a copy."""

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)
        self._firsts = shape[-1] * np.arange(np.prod(shape[:-1], dtype=int)).reshape(shape[:-1])
        self._file = tempfile.TemporaryFile(prefix="cohort-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __getitem__(self, key: tuple[Any, ...]) -> NDArray[Any]:
        firsts, length = self._locate(key)
        values = np.empty((firsts.size, length), self.dtype)
        for first, row in zip(firsts.ravel().tolist(), values, strict=True):
            self.read_into(first, row)
        return values.reshape(*firsts.shape, length)

    def __setitem__(self, key: tuple[Any, ...], values: ArrayLike) -> None:
        firsts, length = self._locate(key)
        whole = np.ascontiguousarray(np.broadcast_to(values, (*firsts.shape, length)), self.dtype)
        for first, row in zip(
            firsts.ravel().tolist(), whole.reshape(firsts.size, length), strict=True
        ):
            self._file.seek(first * self.dtype.itemsize)
            self._file.write(row.data)

    def read_into(self, first: int, values: NDArray[Any]) -> None:
        self._file.seek(first * self.dtype.itemsize)
        if self._file.readinto(values.data) != values.nbytes:
            raise OSError("A temporary file is shorter than what was written to it.")

    def ravel(self) -> "SpilledColumn":
        return SpilledColumn(self, range(self._firsts.size * self.shape[-1]))

    def _locate(self, key: tuple[Any, ...]) -> tuple[NDArray[np.int64], int]:
        part = range(self.shape[-1])[key[-1]]
        return np.asarray(self._firsts[key[:-1]] + part.start), len(part)


@dataclass(frozen=True)
class SpilledColumn:
    """A column of ``Rows`` that is read only when, and as far as, it is wanted."""

    array: Spilled
    rows: range

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Any) -> Any:
        if isinstance(which, slice):
            return replace(self, rows=self.rows[which])
        return np.asarray(self)[which]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        values = np.empty(len(self.rows), self.array.dtype)
        self.array.read_into(self.rows.start, values)
        return values.astype(dtype or values.dtype, copy=False)


def by_lead_and_beat(shape: tuple[int, ...], dtype: DTypeLike) -> Any:
    """Return an empty (..., lead, beat) array: numpy's, or ``Spilled`` for a long recording."""
    is_long = shape[-2] * shape[-1] > MAX_ROWS_IN_MEMORY
    return Spilled(shape, dtype) if is_long else np.empty(shape, dtype)
