"""Recordings with what the job says about them: columns on the client, objects on a worker."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, starmap
from typing import Any

import numpy as np
import polars as pl

from cohort.study import SOURCE_SCHEMA, Correction, Source, Stretch

#: The fields of a Source or a Stretch, in their order.
Fields = tuple[Any, ...]


@dataclass(frozen=True, slots=True)
class Subject:
    """A recording, with what the job says about it."""

    source: Source
    patient: str
    stretches: tuple[Stretch, ...]
    corrections: tuple[Correction, ...]


@dataclass(frozen=True)
class Subjects:
    sources: pl.DataFrame
    """With the ``patient``, and the ``first`` of each one's ``n_stretches`` rows in stretches."""
    stretches: pl.DataFrame
    corrections: Mapping[str, tuple[Correction, ...]]

    def __len__(self) -> int:
        return self.sources.height

    def __iter__(self) -> Iterator[Subject]:
        for (source, stretches), patient in zip(self.plain(), self.sources["patient"], strict=True):
            corrections = self.corrections.get(source[0], ())
            yield Subject(Source(*source), patient, tuple(starmap(Stretch, stretches)), corrections)

    @property
    def names(self) -> pl.Series:
        return self.sources["recording"]

    def plain(self) -> Iterator[tuple[Fields, Sequence[Fields]]]:
        """Yield the fields of each source and of its stretches, which is quicker than objects."""
        stretches = self.stretches.iter_rows()
        sources = self.sources[list(SOURCE_SCHEMA)].iter_rows()
        for source, count in zip(sources, self.sources["n_stretches"].to_list(), strict=True):
            yield source, list(islice(stretches, count))

    def take(self, rows: Sequence[int] | pl.Series) -> "Subjects":
        sources = self.sources[pl.Series(rows, dtype=pl.UInt32)]
        old_firsts, counts = sources["first"].to_numpy(), sources["n_stretches"].to_numpy()
        firsts = np.cumsum(counts) - counts
        places = np.arange(counts.sum()) + np.repeat(old_firsts - firsts, counts)
        names = sources["recording"] if self.corrections else ()
        return Subjects(
            sources.with_columns(first=pl.Series(firsts)),
            self.stretches[places],
            {name: self.corrections[name] for name in names if name in self.corrections},
        )

    def rows_of(self, names: Sequence[str] | pl.Series) -> pl.Series:
        """Return where these recordings are. The subjects must be sorted, and hold them."""
        return self.names.search_sorted(pl.Series(names, dtype=pl.String), "left")
