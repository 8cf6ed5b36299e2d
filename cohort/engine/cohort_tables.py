"""The last stage: tables about the whole cohort, computed over lazy scans."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from graphlib import TopologicalSorter
from itertools import chain
from typing import Any

import polars as pl
from threadpoolctl import threadpool_limits

from cohort.analyses.order import all_analyses
from cohort.engine.batch import Batch
from cohort.engine.keys import settings_digest
from cohort.engine.memory_tuning import release_free_memory
from cohort.engine.outcome import Outcome
from cohort.engine.study_tables import STUDY_TABLES
from cohort.errors import LakeError
from cohort.lake.catalogue import Catalogue, member_rows, written_rows
from cohort.lake.files import new_name
from cohort.lake.ingests import STUDY_STEP, digest, rows_digest
from cohort.lake.parts import Part, Result, Written, write_tables
from cohort.lake.result_index import ResultIndex
from cohort.lake.snapshot import COVARIATES, Snapshot
from cohort.lake.temporary import temporary_fault
from cohort.registry import by_unique_name, declared
from cohort.stats.declare import CohortInputs, CohortStatistic, EpisodeStatistic, Tables
from cohort.stats.results import no_rows
from cohort.tables.collect import Collector
from cohort.tables.study import EXCLUSIONS, WARNINGS

Rows = pl.DataFrame | Iterator[pl.DataFrame]

log = logging.getLogger(__name__)


@cache
def cohort_statistics() -> tuple[CohortStatistic, ...]:
    """Return them in an order in which each follows those whose tables it reads."""
    found = declared("cohort.stats", CohortStatistic)
    steps: tuple[Any, ...] = (*all_analyses(), *declared("cohort.stats", EpisodeStatistic), *found)
    by_unique_name("analysis or statistic", ((step.name, step) for step in steps))
    before = {
        s.name: [other.name for other in found if other is not s and {*other.tables} & {*s.reads}]
        for s in found
    }
    by_name = {statistic.name: statistic for statistic in found}
    return tuple(by_name[name] for name in TopologicalSorter(before).static_order())


@dataclass(frozen=True)
class StatisticWork:
    recording: str
    """The statistic's name, under which a failure is noted."""
    key: str
    members: pl.DataFrame
    """The files that it may read."""


def process_statistics(
    url: str, version: str, provenance: Mapping[str, Any], work: Sequence[StatisticWork]
) -> Outcome:
    """The task. What fails here is computed again by the client, which reports the fault."""

    def process(batch: Batch, one: StatisticWork) -> None:
        (statistic,) = (each for each in cohort_statistics() if each.name == one.recording)
        with suppress(Exception):
            part = _computed(statistic, Snapshot(batch.files, one.members, provenance))
            batch.add_written(statistic.name, one.key, part)
        release_free_memory()

    return Batch(url, version).run(work, process)


class VersionBuilder:
    """Collects a new version's files. Each cohort table is reused from the lake, or computed."""

    def __init__(
        self,
        catalogue: Catalogue,
        index: ResultIndex,
        provenance: Mapping[str, Any],
        step_digests: Mapping[str, str],
        members: pl.DataFrame,
    ) -> None:
        """Start from the per-recording results: a digest of each step's, and their member rows."""
        self._catalogue, self._index, self._provenance = catalogue, index, provenance
        self._files = catalogue.files
        self._reusable = index.of_cohort()
        self._step_digests = dict(step_digests)
        self.members = members
        self.written = Written()
        self.errors: dict[str, str] = {}

    @property
    def digest(self) -> str:
        return digest(sorted(self._step_digests.items()))

    @property
    def steps(self) -> list[str]:
        """Those that have results in this version."""
        return list(self._step_digests)

    def add_study(self, tables: Mapping[str, pl.DataFrame]) -> None:
        contents = [(name, rows.schema, rows_digest(rows)) for name, rows in tables.items()]
        key = digest(STUDY_STEP, contents)
        if not self._reuse(STUDY_STEP, key):
            self._note(STUDY_STEP, key, write_tables(self._files, tables))

    def add_statistics(
        self, on_workers: Callable[[list[StatisticWork]], None] | None = None
    ) -> None:
        """``on_workers`` computes and commits statistics. Without it they are computed here."""
        for wave in _waves(cohort_statistics()):
            snapshot = Snapshot(self._files, self.members, self._provenance)
            due = [each for each in wave if snapshot.has_rows(each.reads[0].name)]
            # A version from an earlier release stored none of the newer settings.
            settings = snapshot.settings.flat() | dict(self._provenance["settings"])
            keyed = [(each, self._key(each, settings)) for each in due]
            missing = [(each, key) for each, key in keyed if not self._reuse(each.name, key)]
            if missing and on_workers:
                on_workers([StatisticWork(s.name, key, self._read_by(s)) for s, key in missing])
                self._reusable = self._index.of_cohort()
                missing = [(each, key) for each, key in missing if not self._reuse(each.name, key)]
            for statistic, key in missing:
                self._compute(statistic, key, snapshot)

    def _key(self, statistic: CohortStatistic, settings: Mapping[str, Any]) -> str:
        steps = [self._steps_of(table.name) for table in statistic.reads]
        return digest(
            statistic.name,
            statistic.version,
            settings_digest(settings, statistic.settings),
            [self._step_digests[step] for step in (STUDY_STEP, *chain(*steps))],
        )

    def _steps_of(self, table: str) -> list[str]:
        return sorted(self.members["step"].filter(self.members["table_name"] == table).unique())

    def _read_by(self, statistic: CohortStatistic) -> pl.DataFrame:
        return self.members.filter(pl.col("table_name").is_in([COVARIATES, *_readable(statistic)]))

    def _compute(self, statistic: CohortStatistic, key: str, snapshot: Snapshot) -> None:
        try:
            part = _computed(statistic, snapshot)
        except LakeError:
            raise
        except Exception as error:  # one statistic must not cost the user all the other tables
            if (detail := temporary_fault(error)) is None:
                log.exception("Unexpected error in %s", statistic.name)
                detail = f"Unexpected {type(error).__name__}: {error}"
            self.errors[statistic.name] = detail
            # Under a new key, so that the next run tries again.
            key = new_name()
            part = write_tables(self._files, _by_name(statistic, no_rows("error", detail)))
        self._note(statistic.name, key, part)

    def _reuse(self, step: str, key: str) -> bool:
        found = self._reusable.filter(pl.col("key") == key)
        if found.height:
            files = self._catalogue.stored_files(pl.col("part") == found["part"][0])
            self._extend(step, key, found, files)
        return bool(found.height)

    def _note(self, step: str, key: str, part: Part) -> None:
        written = Written([part], [Result(key, step, part=part.id)])
        self.written.extend(written)
        rows = written_rows(written)
        self._extend(step, key, rows["result", ""], rows["file", ""])

    def _extend(self, step: str, key: str, result: pl.DataFrame, files: pl.DataFrame) -> None:
        self.members = pl.concat([self.members, member_rows(result, result, files)])
        self._step_digests[step] = key


def _waves(statistics: Iterable[CohortStatistic]) -> Iterator[list[CohortStatistic]]:
    """Yield runs of statistics of which none reads what another writes."""
    wave: list[CohortStatistic] = []
    for statistic in statistics:
        if any({*each.tables, EXCLUSIONS, WARNINGS} & {*statistic.reads} for each in wave):
            yield wave
            wave = []
        wave.append(statistic)
    yield wave


def _readable(statistic: CohortStatistic) -> set[str]:
    return {table.name for table in (*statistic.reads, *STUDY_TABLES)}


def _computed(statistic: CohortStatistic, snapshot: Snapshot) -> Part:
    def scan(read: Callable[..., Any], name: str, *more: Any) -> Any:
        if name not in _readable(statistic):  # its key would miss a change to that table
            raise KeyError(f"{statistic.name} reads {name} without declaring it")
        return read(name, *more)

    table, as_stored = partial(scan, snapshot.table), partial(scan, snapshot._as_stored)
    pieces = partial(scan, snapshot._pieces)
    inputs = CohortInputs(table, snapshot.settings, snapshot.covariates, as_stored, pieces)
    # The matrices are small, so further BLAS threads would only spin.
    with threadpool_limits(1, "blas"):
        return write_tables(snapshot._files, _by_name(statistic, statistic.run(inputs)))


def _by_name(statistic: CohortStatistic, found: Tables) -> dict[str, Rows]:
    collector = Collector(statistic.name)
    collector.add({table: rows for table, rows in found.items() if isinstance(rows, pl.DataFrame)})
    in_pieces = {t.name: rows for t, rows in found.items() if not isinstance(rows, pl.DataFrame)}
    return {**in_pieces, **collector.tables()}
