"""The first task: recordings to signals and per-recording tables. It runs on a worker."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import polars as pl

from cohort import urls
from cohort.analyses.apply import Output, apply_analysis, identity, stretches_for
from cohort.analyses.declare import Analysis, Inputs, Span
from cohort.analyses.ecg import Ecg
from cohort.analyses.levels import LEVELS_ANALYSIS, stretch_levels
from cohort.analyses.order import with_needs
from cohort.analyses.series import series_tables
from cohort.analyses.swaps import swapped
from cohort.engine.batch import Batch
from cohort.engine.erasure.erased_keys import path_key, reading_key, samples_key
from cohort.engine.ingest import Loaded, describe, facts_in, load, relabelled
from cohort.engine.keys import FAILURE_STEP, SERIES_STEP, Keys, ingest_key
from cohort.engine.memory_tuning import release_free_memory
from cohort.engine.outcome import Outcome
from cohort.engine.paired import Pairs
from cohort.engine.work import RecordingWork
from cohort.errors import RecordingError
from cohort.lake.files import checksum
from cohort.lake.ingests import INGEST_STEP, Ingested, digest, signal_keys
from cohort.lake.parts import SIGNAL_STEP, Part
from cohort.recording import BeatAnnotations, Recording
from cohort.settings import Settings
from cohort.sources.signals.reading import open_recording, source_files
from cohort.sources.signals.series import read_series
from cohort.tables.declare import Column, Table
from cohort.tables.headers import HEADERS
from cohort.tables.measures import INDICES, MEASURES
from cohort.tables.rows import Rows
from cohort.tables.study import ANNOTATIONS, WARNINGS

#: A larger stored result is computed again for the steps that need it, as that takes less memory.
MAX_READ_BYTES = 400 << 20
#: A series as it was read, so that a rerun does not need its file.
IMPORTED_SERIES = Table(
    "imported_series",
    "beat and lead of a series",
    "recording",
    (
        Column("time_s", pl.Float64, "The beat's time.", "s"),
        Column("lead", pl.String, "The lead."),
        *(replace(column, dtype=pl.Float64) for column in INDICES),
        Column("label", pl.String, "The beat's label."),
    ),
)


class _Erased(Exception):
    """The source holds samples that were erased from this lake."""


def process_recordings(
    url: str,
    version: str,
    settings: Settings,
    analyse: bool,
    work: Iterable[RecordingWork],
    erased_keys: Collection[str] = (),
) -> Outcome:
    keys, batch = Keys(settings, analyse=analyse), Batch(url, version)
    pairs = Pairs(batch, keys, settings)
    return batch.run(
        list(work), lambda _, one: _Task(batch, keys, settings, one, erased_keys).run(pairs)
    )


class _Task:
    """The work on one recording."""

    def __init__(
        self,
        batch: Batch,
        keys: Keys,
        settings: Settings,
        work: RecordingWork,
        erased_keys: Collection[str],
    ) -> None:
        self._erased_keys = erased_keys
        self._batch, self._keys, self._settings, self._work = batch, keys, settings, work
        self._source = work.subject.source
        self._ingest_key, self._ingested = work.ingested or ("", Ingested("", []))
        self._whose = work.recording, work.subject.patient
        self._keyed: tuple[Ingested | None, dict[str, str]] = None, {}
        self._outputs: dict[str, list[Output]] = {}
        """Those of each step that ran, or that a later one needed."""

    def run(self, pairs: Pairs) -> None:
        work = self._work
        try:
            if self._source.kind == "series":
                urls.retrying_outages(self._source.url, self._import_series)
            elif self._work.is_outdated:
                self._analyse(self._ingest_from_lake())
            elif self._work.ingested:
                self._analyse(self._from_lake())
            else:
                self._analyse(urls.retrying_outages(self._source.url, self._ingest))
        except _Erased:
            known_by = path_key(self._source.place), reading_key(self._ingest_key)
            self._batch.outcome.erased[work.recording] = known_by
        except Exception as error:
            if self._batch.fail(self._work.recording, error):
                key = self._keys.failure(self._work.subject, self._ingest_key)
                self._add(FAILURE_STEP, key, [], replace(self._ingested, reason=str(error)))
        else:
            steps = {self._ingest_key: INGEST_STEP} | dict.fromkeys(self._signal_keys, SIGNAL_STEP)
            steps |= {key: step for step, key in self._step_keys.items()}
            self._batch.finish(
                work.recording, (self._ingest_key, self._ingested), steps, work.known
            )
            pairs.add(work, self._step_keys, self._outputs, self._ingested.duration_s)

    @contextmanager
    def _unchanging_source(self) -> Iterator[None]:
        """Key the source by its files as they are now, and refuse it if they change meanwhile."""
        files = source_files(self._source, self._settings.files)
        stamps = urls.stamps(files)
        source_key = self._keys.source(self._source)
        self._ingest_key = ingest_key(source_key, files, stamps)
        self._ingested = Ingested(
            source_key,
            files,
            stamps=list(map(stamps.get, files)),
            member=self._source.member,
        )
        yield
        if urls.is_remote(self._source.url):  # an outage may have hidden some the first time
            files = source_files(self._source, self._settings.files)
        if files != self._ingested.files:
            raise ConnectionError(f"The files of {self._source.url} could not all be listed.")
        if urls.stamps(files) != stamps:
            raise RecordingError(
                f"{self._source.url} changed while it was read, so it is probably still being "
                "copied. A later run will pick it up."
            )

    def _ingest(self) -> Recording:
        with (
            self._unchanging_source(),
            open_recording(self._source, self._settings.files) as opened,
        ):
            loaded = load(self._batch.files, opened)
        return self._store(loaded)

    def _ingest_from_lake(self) -> Recording:
        """Store a recording whose files are gone again, with this release's channel names."""
        part, name = self._work.known[self._ingest_key].part, self._work.recording
        rows = self._batch.reader.rows(part, WARNINGS.name, name)
        held = replace(self._from_lake(), warnings=() if rows is None else tuple(rows["message"]))
        held = replace(held, facts=facts_in(self._batch.reader.rows(part, HEADERS.name, name)))
        source_key = self._keys.source(self._source)
        self._ingest_key = digest(source_key, self._ingest_key)
        self._ingested = replace(self._ingested, source=source_key)
        return self._store(load(self._batch.files, relabelled(held, self._settings.files)))

    def _store(self, loaded: Loaded) -> Recording:
        recording, content_hash, samples_hash, streamed = loaded
        if self._is_erased(content_hash, samples_hash):
            self._batch.files.remove(file.path for part in streamed if part for file in part.files)
            raise _Erased
        main = recording.main_signal
        self._ingested = replace(
            self._ingested,
            content_hash=content_hash,
            samples_hash=samples_hash,
            n_signals=len(recording.signals),
            n_leads=sum(bool(channel.is_ecg) for channel in main.channels),
            fs_hz=float(main.fs_hz),
            duration_s=float(main.duration_s),
            age=recording.facts.age,
            sex=recording.facts.sex,
        )
        for key, signal, part in zip(self._signal_keys, recording.signals, streamed, strict=True):
            if key not in self._work.known:
                self._batch.add_signal(key, *self._whose, signal, part)
        tables = describe(recording)
        self._add(INGEST_STEP, self._ingest_key, [Output(None, tables)], self._ingested)
        return recording

    def _is_erased(self, *hashes: str) -> bool:
        return any(samples_key(each) in self._erased_keys for each in hashes)

    def _read_series(self) -> pl.DataFrame:
        with self._unchanging_source():
            series = read_series(self._source, self._settings.files.lead_names)
        content_hash = checksum(series.write_csv().encode())
        if self._is_erased(content_hash):
            raise _Erased
        n_leads = series["lead"].n_unique()
        self._ingested = replace(self._ingested, content_hash=content_hash, n_leads=n_leads)
        stored = Output(None, {IMPORTED_SERIES: IMPORTED_SERIES.own_rows(series)})
        self._add(INGEST_STEP, self._ingest_key, [stored], self._ingested)
        return series

    def _series_from_lake(self) -> pl.DataFrame | None:
        if not self._work.ingested:
            return None
        part = self._work.known[self._ingest_key].part
        rows = self._batch.reader.rows(part, IMPORTED_SERIES.name, self._work.recording)
        return (
            None if rows is None else pl.DataFrame([c for c in rows.drop("recording") if c.count()])
        )

    def _import_series(self) -> None:
        measures = self._stored_measures()
        if measures is None:
            series = self._series_from_lake()
            series = self._read_series() if series is None else series
            if (key := self._step_keys.get(SERIES_STEP)) is None:
                return
            tables = series_tables(series, self._work.subject.corrections, self._settings.measures)
            self._outputs[SERIES_STEP] = [Output(None, tables)]
            self._add(SERIES_STEP, key, self._outputs[SERIES_STEP])
            measures = tables.get(MEASURES, MEASURES.no_rows)
        given, design = {MEASURES.name: measures}, self._settings.design
        levels = [  # a series has no length of its own
            Output(stretch, stretch_levels(given, Span.of(stretch, math.inf), design))
            for stretch in self._work.subject.stretches
        ]
        self._add(LEVELS_ANALYSIS.name, self._step_keys[LEVELS_ANALYSIS.name], levels)

    def _stored_measures(self) -> Rows | None:
        """Return a series' ``measures``, if the lake holds them as this job would make them."""
        key = self._step_keys.get(SERIES_STEP, "") if self._work.ingested else ""
        if key not in self._work.known:
            return None
        part = self._work.known[key].part
        rows = self._batch.reader.rows(part, MEASURES.name, self._work.recording)
        return MEASURES.no_rows if rows is None else MEASURES.own_rows(rows)

    def _from_lake(self) -> Recording:
        known = self._work.known
        signals = [self._batch.signal(known[key]) for key in self._signal_keys]
        annotations = None
        if self._settings.files.beat_annotations:
            part = known[self._ingest_key].part
            beats = self._batch.reader.rows(part, ANNOTATIONS.name, self._work.recording)
            beats = ANNOTATIONS.frame({}) if beats is None else beats
            annotations = BeatAnnotations(tuple(beats["time_s"]), tuple(beats["symbol"]))
        return Recording(tuple(signals), annotations=annotations)

    def _analyse(self, recording: Recording) -> None:
        keys, known, subject = self._step_keys, self._work.known, self._work.subject
        wanted = [a for a in self._keys.analyses if a.name in keys and keys[a.name] not in known]
        if not wanted:
            return
        ecg = Ecg(swapped(recording.main_signal, subject.corrections), self._settings.leads)
        span = Span("", 0.0, ecg.duration_s)
        whole = Inputs(ecg, self._settings, span, {}, recording.annotations, subject.corrections)
        outputs = self._outputs
        for analysis in (a for a in with_needs(wanted) if a.name in keys):
            name, key = analysis.name, keys[analysis.name]
            if key in known and sum(file.size for file in known[key].part.files) < MAX_READ_BYTES:
                outputs[name] = _stored_outputs(self._batch, self._work, analysis, known[key].part)
            else:
                outputs[name] = apply_analysis(analysis, whole, subject.stretches, outputs)
                self._add(name, key, outputs[name])
            if ecg.is_windowed:
                release_free_memory()

    @property
    def _signal_keys(self) -> list[str]:
        found = self._ingested
        return signal_keys(self._work.recording, found.content_hash, found.n_signals)

    @property
    def _step_keys(self) -> dict[str, str]:
        found = self._ingested
        if self._keyed[0] is not found:
            self._keyed = (
                found,
                self._keys.steps(self._work.subject, found.content_hash, found.n_leads),
            )
        return self._keyed[1]

    def _add(
        self, step: str, key: str, outputs: Sequence[Output], detail: Ingested | None = None
    ) -> None:
        if key not in self._work.known:
            pieces = [(o.tables, identity(self._work.recording, o.stretch)) for o in outputs]
            self._batch.add(step, key, *self._whose, pieces, detail.to_json() if detail else None)


def _stored_outputs(
    batch: Batch, work: RecordingWork, analysis: Analysis, part: Part
) -> list[Output]:
    stored = {
        table: batch.reader.rows(part, table.name, work.recording) for table in analysis.tables
    }
    return [
        Output(
            stretch,
            {
                table: table.own_rows(rows, stretch.stretch if stretch else None)
                for table, rows in stored.items()
                if rows is not None
            },
        )
        for stretch in stretches_for(analysis, work.subject.stretches)
    ]
