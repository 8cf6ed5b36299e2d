"""A task's batch: runs units of work until its time is used, then writes what they made."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any, TypeVar

import polars as pl

from cohort.engine.outcome import DONE_DETAILS, DONE_SCHEMA, Outcome
from cohort.engine.work import ResultLocation
from cohort.errors import CohortError, LakeError, RecordingError
from cohort.lake.catalogue import RESULT_SCHEMA
from cohort.lake.choice import Choice
from cohort.lake.files import LakeFiles
from cohort.lake.ingests import Ingested
from cohort.lake.parts import SIGNAL_STEP, Part, PartReader, write_tables
from cohort.lake.segment_writer import sharing_key, write_segment
from cohort.lake.segments import Segment
from cohort.lake.temporary import temporary_fault
from cohort.outages import causes, is_outage
from cohort.recording import Signal
from cohort.tables.collect import Collector
from cohort.tables.declare import Table
from cohort.tables.rows import Rows
from cohort.version import __version__

Unit = TypeVar("Unit")

#: Long enough to keep the scheduler's load low, and short enough to balance the workers.
TARGET_TASK_CPU_S = 2.0
#: A task of more units than this may take longer, so that a large cohort makes fewer files.
MAX_SHORT_TASK_UNITS, LONG_TASK_CPU_S = 256, 8.0
MAX_HELD_BYTES = 96 << 20
MAX_SIGNALS_IN_SEGMENT = 256

#: A result's key, recording, patient and detail.
_Unplaced = tuple[str, str | None, str | None, str | None]
_details_of = attrgetter(*DONE_DETAILS)

log = logging.getLogger(__name__)


def target_cpu_s(n_units: int) -> float:
    return LONG_TASK_CPU_S if n_units > MAX_SHORT_TASK_UNITS else TARGET_TASK_CPU_S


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
        self._results: dict[str, list[_Unplaced]] = defaultdict(list)
        self._signals: dict[Any, list[tuple[_Unplaced, Signal]]] = defaultdict(list)
        self._written: list[tuple[Any, ...]] = []
        """Rows of RESULT_SCHEMA."""
        self._reused: list[tuple[Any, ...]] = []
        self._done: list[tuple[Any, ...]] = []
        self._chosen_keys: list[str] = []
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
        with self.files.syncing_together():
            for unit in self._in_time(units):
                started_s = time.thread_time()
                work(self, unit)
                times_s.append(time.thread_time() - started_s)
                for kind, signals in list(self._signals.items()):
                    if len(signals) >= MAX_SIGNALS_IN_SEGMENT:
                        self._write_signals(kind)
            self._flush()
        self.outcome.n_done = len(times_s)
        self.outcome.unit_s = sorted(times_s)[(len(times_s) - 1) // 2]  # compiling is not typical
        return self.outcome

    def add(
        self,
        step: str,
        key: str,
        recording: str,
        patient: str,
        pieces: Sequence[tuple[Mapping[Table, Rows | pl.DataFrame], Any]],
        detail: str | None = None,
    ) -> None:
        """Keep a step's result until the batch ends: pairs of tables and their identity values."""
        collector = self._rows.get(step) or self._rows.setdefault(step, Collector(step))
        for tables, identity in pieces:
            collector.add(tables, **identity)
            self._held_bytes += sum(8 * x.height * len(x.dtypes) for x in tables.values())
        self._results[step].append((key, recording, patient, detail))

    def add_written(self, step: str, key: str, part: Part) -> None:
        """Note a result about the whole cohort, which is written already."""
        self._place(step, part, [(key, None, None, None)])

    def finish(
        self,
        recording: str,
        reading: tuple[str, Ingested],
        steps: Mapping[str, str],
        known: Mapping[str, ResultLocation],
    ) -> None:
        """Note a recording that is done. ``steps`` has the step of each of its results' keys."""
        self._done.append((recording, reading[0], *_details_of(reading[1])))
        for key, step in steps.items():
            if held := known.get(key):
                self._reused.append((key, step, recording, None, held.part.id, held.position, None))
            else:
                self._chosen_keys.append(key)

    def send(self, number: int, tables: Mapping[str, pl.DataFrame]) -> None:
        """Hold a numbered unit's rows for the client. Consecutive units' rows go as one frame."""
        if number - self._last_sent not in (0, 1):
            self._first_sent = number
        self._last_sent = number
        for name, rows in tables.items():
            self._to_send.setdefault((name, self._first_sent), []).append(rows)
            self._held_bytes += 8 * rows.height * rows.width

    def add_signal(
        self, key: str, recording: str, patient: str, signal: Signal, segment: Part | None
    ) -> None:
        """Store a signal, unless ``segment`` holds it. Short ones are written together later."""
        result = key, recording, patient, None
        if segment is None and (kind := sharing_key(signal)):
            self._signals[kind].append((result, signal))
            self._held_bytes += _size_bytes(signal)
        else:
            self._place(SIGNAL_STEP, segment or write_segment(self.files, [signal]), [result])

    def signal(self, held: ResultLocation) -> Signal:
        """Open a stored signal. Neighbours in a batch mostly share the last segment."""
        if self._segment is None or self._segment[0] != held.part.id:
            self._segment = held.part.id, Segment(self.files, held.part)
        return self._segment[1].signal(held.position or 0)

    def fail(self, recording: str, error: Exception) -> bool:
        """Note a recording's failure. Return whether it would recur on the same files."""
        if isinstance(error, LakeError):
            raise error
        if fault := temporary_fault(error):
            self.outcome.failures[recording] = fault
            return False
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
        deadline_s = time.thread_time() + 2 * target_cpu_s(len(units))
        yield units[0]
        for unit in units[1:]:
            may_wait = not getattr(unit, "stays_with_previous", False)
            if (may_wait and time.thread_time() > deadline_s) or self._held_bytes > MAX_HELD_BYTES:
                return
            yield unit

    def _flush(self) -> None:
        outcome = self.outcome
        for key, frames in self._to_send.items():
            outcome.sent[key] = pl.concat(frames, how="diagonal_relaxed")
        for kind in list(self._signals):
            self._write_signals(kind)
        for step, held in self._results.items():
            self._place(step, write_tables(self.files, self._rows.pop(step).streams()), held)
        written = outcome.results = pl.DataFrame(self._written, RESULT_SCHEMA, orient="row")
        if self._done:
            outcome.done = [pl.DataFrame(self._done, DONE_SCHEMA, orient="row")]
            new = written.filter(pl.col("key").is_in(self._chosen_keys))
            chosen = pl.concat([new, pl.DataFrame(self._reused, RESULT_SCHEMA, orient="row")])
            if n_lacking := len(self._chosen_keys) - new.height:
                raise LakeError(f"A worker did not write {n_lacking} of its results.")
            outcome.choice = Choice.of(chosen, written["part"].value_counts(name="n_held"))

    def _write_signals(self, kind: Any) -> None:
        results, signals = zip(*self._signals.pop(kind), strict=True)
        self._place(SIGNAL_STEP, write_segment(self.files, signals), results)
        self._held_bytes -= sum(map(_size_bytes, signals))

    def _place(self, step: str, part: Part, results: Sequence[_Unplaced]) -> None:
        self.outcome.parts.append(part)
        self.outcome.computed[step] += len(results)
        is_signal = step == SIGNAL_STEP
        self._written += [
            (key, step, recording, patient, part.id, place if is_signal else None, detail)
            for place, (key, recording, patient, detail) in enumerate(results)
        ]


def _size_bytes(signal: Signal) -> int:
    return signal.n_samples * len(signal.channels) * signal.dtype.itemsize
