"""How a statistic is declared. Any module of this package may hold one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from cohort.settings import Settings
from cohort.stats.beat_series import BeatSeries
from cohort.study import Surroundings
from cohort.tables.declare import Table
from cohort.tables.measures import INDICES
from cohort.tables.pieces import Piece, pieces_of_query
from cohort.tables.rows import Rows

BUILT_IN_INDICES = tuple(index.name for index in INDICES)

#: A cohort statistic's result. A table that may outgrow memory comes as an iterator of pieces.
Tables = Mapping[Table, pl.DataFrame | Iterator[pl.DataFrame]]


@dataclass(frozen=True)
class Side:
    """The occlusion or the control of an episode."""

    start_s: float
    end_s: float
    measures: Rows | pl.DataFrame
    """Every beat of the whole recording, not only of the stretch. It may be empty."""
    hfqrs: Rows | pl.DataFrame
    """The averaged beats of this stretch alone. It may be empty."""
    shared_beats: BeatSeries | None = None
    """``beats``, where several stretches of a recording share one copy."""
    indices: tuple[str, ...] = BUILT_IN_INDICES
    """The columns of ``measures`` that are indices: the built-in ones, or a user's own."""

    @cached_property
    def beats(self) -> BeatSeries:
        """``measures`` as arrays, which the statistics share."""
        return self.shared_beats or BeatSeries(self.measures)

    @cached_property
    def averages(self) -> BeatSeries:
        """``hfqrs`` as arrays."""
        return BeatSeries(self.hfqrs)


@dataclass(frozen=True)
class EpisodeInputs:
    occlusion: Side
    control: Side | None
    """None when the patient has no control, or its recording failed."""
    settings: Settings
    repeats_recording: bool = False
    """An earlier episode of the patient lies in the same recording."""
    repeats_control: bool = False
    """An earlier episode in the same recording has the same control."""
    surroundings: Surroundings = field(default_factory=Surroundings)


@dataclass(frozen=True)
class EpisodeStatistic:
    """Runs on a worker, once for each occlusion."""

    name: str
    version: int
    """Raise it whenever results change, so that lakes compute them again."""
    run: Callable[[EpisodeInputs], Mapping[Table, Rows]]
    """Return its tables. Its ``exclusions`` and ``warnings`` go to the occlusion's recording."""
    tables: tuple[Table, ...]
    settings: tuple[str, ...] = ()
    """The sections, or single keys, that it reads."""
    own_indices: bool = False
    """It also runs on a user's own indices, so it takes their names from ``Side.indices``."""


@dataclass(frozen=True)
class CohortInputs:
    table: Callable[[str], pl.LazyFrame]
    """Scan a table, as ``lake.table`` does. It may be larger than memory."""
    settings: Settings
    covariates: tuple[str, ...] = ()
    """The manifest's further columns."""
    as_stored: Callable[[str], pl.LazyFrame] | None = None
    in_pieces: Callable[[str, Sequence[str]], Iterator[Piece]] | None = None

    def stream(self, name: str) -> pl.LazyFrame:
        """Scan a table in any order, and perhaps without covariates, which saves memory."""
        return (self.as_stored or self.table)(name)

    def pieces(self, name: str, columns: Sequence[str]) -> Iterator[Piece]:
        """Yield some columns of a table in any order: the quickest way through a long one."""
        if self.in_pieces:
            return self.in_pieces(name, columns)
        return pieces_of_query(self.stream(name), columns)


@dataclass(frozen=True)
class CohortStatistic:
    """Runs once for the whole cohort: on the client, or on a worker if the cohort is large."""

    name: str
    version: int
    run: Callable[[CohortInputs], Tables]
    """Return its tables, and rows for ``exclusions`` that say why one is empty."""
    tables: tuple[Table, ...]
    reads: tuple[Table, ...]
    """It runs only if the first has rows. The study's own tables need not be listed."""
    settings: tuple[str, ...] = ()
    own_indices: bool = False
    """It also runs on a user's own indices, where all that it reads is made from them."""
