"""Finds results in a catalogue of any size, without holding more than a few of its files."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple, TypeVar

import polars as pl

from cohort.lake.catalogue import RESULT_SCHEMA, Catalogue
from cohort.lake.choice import NO_SIZES
from cohort.lake.delta_log import ReplacedWhileRead

T = TypeVar("T")

#: A shorter file stays in memory. Compaction keeps such files few.
MAX_KEPT_ROWS = 4000
_NO_RESULTS = pl.DataFrame(schema=RESULT_SCHEMA | {"written_ms": pl.Int64})


class _Survey(NamedTuple):
    """What is remembered of a file."""

    rows: pl.DataFrame | None
    """All of them, if they are few."""
    first: str | None
    last: str | None
    """The range of its recordings. Runs take them in order, so it is narrow."""
    is_of_cohort: bool
    """Some of its results are about the whole cohort."""
    sizes: pl.DataFrame


class ResultIndex:
    """It follows the catalogue's commits, but knows only of the damage noted before it."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._log = catalogue.log
        self._damaged = catalogue.log.rows("damage")["part"].implode()
        self._surveys: dict[str, _Survey] = {}
        self._sizes: tuple[list[str], pl.DataFrame] = [], NO_SIZES
        self._decoded = lru_cache(maxsize=2)(self._decode)

    def of(self, recordings: pl.Series) -> pl.DataFrame:
        """Return the undamaged results of these recordings, oldest first. A key may repeat."""
        names = recordings.sort()
        first, last = (names[0], names[-1]) if len(names) else ("", "")

        def may_hold(file: _Survey) -> bool:
            if file.first is None or file.last is None or file.last < first or file.first > last:
                return False
            return names.search_sorted(file.first) < names.search_sorted(file.last, "right")

        return self.undamaged(self.where(pl.col("recording").is_in(names.implode()), may_hold))

    def of_cohort(self) -> pl.DataFrame:
        """Return the undamaged results about a whole cohort, one for each key."""
        found = self.where(pl.col("recording").is_null(), lambda file: file.is_of_cohort)
        return self.undamaged(found).unique("key", keep="first", maintain_order=True)

    def where(self, condition: pl.Expr, in_file: Callable[[_Survey], bool] = bool) -> pl.DataFrame:
        """Return the results that meet a condition, damaged ones too, oldest first."""

        def read(path: str, file: _Survey) -> pl.DataFrame:
            if file.rows is not None:
                return file.rows
            return self._decoded(path).filter(condition) if in_file(file) else _NO_RESULTS

        found = pl.concat([_NO_RESULTS, *self._each_file(read)]).filter(condition)
        return found.sort("written_ms", maintain_order=True)

    def file_by_file(self, condition: pl.Expr) -> Iterator[pl.DataFrame]:
        """Yield the results that meet a condition. It ends early if a file has been merged away."""
        short = []
        with suppress(ReplacedWhileRead):
            for path in self._log.paths("result"):
                if (rows := self._survey(path).rows) is None:
                    yield self._decode(path).filter(condition)
                else:
                    short.append(rows)
        yield pl.concat([_NO_RESULTS, *short]).filter(condition)

    def release(self) -> None:
        """Forget the files that were read last."""
        self._decoded.cache_clear()

    def undamaged(self, results: pl.DataFrame) -> pl.DataFrame:
        return results.filter(~pl.col("part").is_in(self._damaged))

    def sizes(self) -> pl.DataFrame:
        """Return ``n_held``, the number of results, for each ``part``."""
        if self._sizes[0] != self._log.paths("result"):
            sizes = pl.concat([NO_SIZES, *self._each_file(lambda _, file: file.sizes)])
            self._sizes = self._log.paths("result"), sizes.group_by("part").sum()
        return self._sizes[1]

    def _each_file(self, read: Callable[[str, _Survey], T]) -> list[T]:
        while True:
            with suppress(ReplacedWhileRead):
                return [read(path, self._survey(path)) for path in self._log.paths("result")]

    def _survey(self, path: str) -> _Survey:
        if path not in self._surveys:
            content = self._log.content(path)
            rows = pl.read_parquet(content, columns=["recording", "part"])
            is_short, names = rows.height <= MAX_KEPT_ROWS, rows["recording"]
            first, last = rows.select(first=pl.min("recording"), last=pl.max("recording")).row(0)
            self._surveys[path] = _Survey(
                pl.read_parquet(content, columns=_NO_RESULTS.columns) if is_short else None,
                first,
                last,
                is_of_cohort=names.has_nulls(),
                sizes=rows["part"].value_counts(name="n_held"),
            )
        return self._surveys[path]

    def _decode(self, path: str) -> pl.DataFrame:
        return pl.read_parquet(self._log.content(path), columns=_NO_RESULTS.columns)
