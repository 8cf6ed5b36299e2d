"""A task's batch: runs units of work until its time is used, then writes what they made."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import polars as pl

from cohort.engine.work import ResultLocation
from cohort.errors import CohortError, LakeError, RecordingError
from cohort.lake.files import LakeFiles
from cohort.lake.ingests import Ingested
from cohort.lake.parts import Part, PartReader, Result, Written, write_tables
from cohort.lake.segment_writer import sharing_key, write_segment
from cohort.lake.segments import Segment
from cohort.outages import causes, is_outage
from cohort.recording import Signal
from cohort.tables.collect import Collector
from cohort.tables.declare import Table
from cohort.tables.rows import Rows
from cohort.version import __version__

Unit = TypeVar("Unit")

#: Long enough to keep the scheduler's load low, and short enough to balance the workers.
TARGET_TASK_CPU_S = 2.0
MAX_HELD_BYTES = 96 << 20

log = logging.getLogger(__name__)


@dataclass
class Outcome:
    """The small summary that returns to the client."""

    written: Written = field(default_factory=Written)
    failures: dict[str, str] = field(default_factory=dict)
    """The reason for each recording that failed."""
    ingests: dict[str, tuple[str, Ingested]] = field(default_factory=dict)
    """The ingest key and record of each recording that was processed."""
    n_done: int = 0
    """How many of the units were reached. The client sends the others again."""
    unit_s: float = 0.0
    """The time that a typical unit took."""
    computed: Counter[str] = field(default_factory=Counter)
    """How many results each step made, over all of a dispatch."""
    sent: dict[tuple[str, int], pl.DataFrame] = field(default_factory=dict)
    """Rows for the client and not the lake, by table and the number of their first unit."""


class Batch:
    def __init__(self, url: str, client_version: str, files: type[LakeFiles] = LakeFiles) -> None:
        if client_version != __version__:
            raise CohortError(
                f"A worker has ecg-cohort {__version__} and the client has {client_version}. "
                "Install the same version everywhere."
            )
        self.files = files(url)
        self.reader = PartReader(self.files)
        self.outcome = Outcome()
        self._rows: dict[str, Collector] = {}
        self._results: dict[str, list[Result]] = {}
        self._signals: dict[Any, list[tuple[Result, Signal]]] = {}
        self._to_send: dict[tuple[str, int], list[pl.DataFrame]] = {}
        self._first_sent = self._last_sent = -2
        self._held_bytes = 0
        self._segment: tuple[str, Segment] | None = None

    def run(self, units: Sequence[Unit], work: Callable[["Batch", Unit], None]) -> Outcome:
        try:
            self.files.check_format()
        except LakeError as error:
            raise LakeError(f"{error} Every worker must reach the lake at that location.") from None
        times_s = []
        for unit in self._in_time(units):
            started_s = time.thread_time()
            work(self, unit)
            times_s.append(time.thread_time() - started_s)
        self._flush()
        self.outcome.n_done = len(times_s)
        self.outcome.unit_s = sorted(times_s)[(len(times_s) - 1) // 2]  # compiling is not typical
        return self.outcome

    def add(
        self, result: Result, pieces: Sequence[tuple[Mapping[Table, Rows | pl.DataFrame], Any]]
    ) -> None:
        """Keep a step's result until the batch ends: pairs of tables and their identity values."""
        collector = self._rows.setdefault(result.step, Collector(result.step))
        for tables, identity in pieces:
            collector.add(tables, **identity)
            self._held_bytes += sum(8 * x.height * len(x.dtypes) for x in tables.values())
        self._results.setdefault(result.step, []).append(result)

    def send(self, number: int, tables: Mapping[str, pl.DataFrame]) -> None:
        """Hold a numbered unit's rows for the client. Consecutive units' rows go as one frame."""
        if number - self._last_sent not in (0, 1):
            self._first_sent = number
        self._last_sent = number
        for name, rows in tables.items():
            self._to_send.setdefault((name, self._first_sent), []).append(rows)
            self._held_bytes += 8 * rows.height * rows.width

    def add_signal(self, result: Result, signal: Signal, segment: Part | None) -> None:
        """Store a signal, unless ``segment`` holds it. Short ones are written together later."""
        if segment is None and (key := sharing_key(signal)):
            self._signals.setdefault(key, []).append((result, signal))
            self._held_bytes += signal.n_samples * len(signal.channels) * signal.dtype.itemsize
        else:
            self._note_segment(segment or write_segment(self.files, [signal]), [result])

    def signal(self, held: ResultLocation) -> Signal:
        """Open a stored signal. Neighbours in a batch mostly share the last segment."""
        if self._segment is None or self._segment[0] != held.part.id:
            self._segment = held.part.id, Segment(self.files, held.part)
        return self._segment[1].signal(held.position or 0)

    def fail(self, recording: str, error: Exception) -> bool:
        """Note a recording's failure. Return whether it would recur on the same files."""
        if isinstance(error, LakeError):
            raise error
        if not isinstance(error, RecordingError):
            log.error("Unexpected error in %s", recording, exc_info=error)
            self.outcome.failures[recording] = f"Unexpected {type(error).__name__}: {error}"
            return False
        self.outcome.failures[recording] = str(error)
        return not is_outage(error) and not any(
            isinstance(cause, OSError | MemoryError | ImportError)
            and not isinstance(cause, FileNotFoundError)
            for cause in causes(error)
        )

    def _in_time(self, units: Sequence[Unit]) -> Iterator[Unit]:
        deadline_s = time.thread_time() + 2 * TARGET_TASK_CPU_S
        for unit in units:
            yield unit
            if time.thread_time() > deadline_s or self._held_bytes > MAX_HELD_BYTES:
                return

    def _flush(self) -> None:
        for key, frames in self._to_send.items():
            self.outcome.sent[key] = pl.concat(frames, how="diagonal_relaxed")
        written = self.outcome.written
        for sharing in self._signals.values():
            results, signals = zip(*sharing, strict=True)
            self._note_segment(write_segment(self.files, signals), results)
        for step, held in self._results.items():
            part = write_tables(self.files, self._rows.pop(step).tables())
            written.parts.append(part)
            written.results += [replace(result, part=part.id) for result in held]

    def _note_segment(self, part: Part, results: Sequence[Result]) -> None:
        placed = [replace(result, part=part.id, position=i) for i, result in enumerate(results)]
        self.outcome.written.extend(Written([part], placed))
