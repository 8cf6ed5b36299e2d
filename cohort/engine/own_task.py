"""The task of a user's own function: a patient's recordings to values and statistics."""

import pickle
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import polars as pl

from cohort.analyses.apply import identity
from cohort.analyses.ecg import Ecg
from cohort.analyses.own.calls import IDENTITY, Function, beat_rows, index_columns, recording_rows
from cohort.analyses.own.levels import own_levels
from cohort.analyses.own.views import MeasuredRecording
from cohort.analyses.swaps import swapped
from cohort.engine.batch import Batch
from cohort.engine.episode_keys import episode_statistics
from cohort.engine.episode_task import episode_results, side_of
from cohort.engine.outcome import Outcome
from cohort.engine.work import OwnRecording, OwnWork, SideWork
from cohort.errors import CohortError
from cohort.lake.by_recording import ByRecording
from cohort.lake.snapshot import ReadersFiles
from cohort.recording import Recording
from cohort.settings import Settings
from cohort.stats.declare import Side
from cohort.tables.beats import BAD_SPANS
from cohort.tables.collect import Collector
from cohort.tables.designs import LEVELS
from cohort.tables.hfqrs import HFQRS
from cohort.tables.measures import MEASURES

VALUES = "values"


@dataclass(frozen=True)
class Request:
    """The arguments of ``Lake.map_beats`` or ``Lake.map_recordings``."""

    pickled_function: bytes
    name: str
    of: Literal["beat", "recording"]
    leads: Sequence[str] | None
    amplitude: bool | Collection[str]


def process_own(
    url: str, version: str, settings: Settings, request: Request, work: Sequence[OwnWork]
) -> Outcome:
    batch = Batch(url, version, ReadersFiles)
    try:
        function = pickle.loads(request.pickled_function)
    except Exception as error:
        raise CohortError(
            f"A worker cannot load your function: {error}. Define it in the notebook or "
            "script itself, and install what it imports on every worker."
        ) from None
    parts = {
        table.name: {r.name: r.parts[table.name] for w in work for r in w.recordings}
        for table in (MEASURES, BAD_SPANS)
    }
    reader = ByRecording(batch.files, parts)
    return batch.run(work, partial(_process, settings, request, function, reader))


def _process(
    settings: Settings,
    request: Request,
    function: Function,
    reader: ByRecording,
    batch: Batch,
    work: OwnWork,
) -> None:
    found, last_beat_s = {}, {}
    for each in work.recordings:
        measures = reader.rows(MEASURES.name, each.name)
        ecg = partial(_open_ecg, batch, each, settings)
        view = MeasuredRecording(
            each.name, work.patient, each.fs_hz, each.duration_s, measures, ecg
        )
        if request.of == "beat":
            rows = beat_rows(function, request.name, view, request.leads)
        else:
            spans = reader.rows(BAD_SPANS.name, each.name)
            rows = recording_rows(function, request.name, view, spans)
        found[each.name] = rows
        last_beat_s[each.name] = float(measures["time_s"].to_numpy().max(initial=0.0))
        if rows.height:
            rows = rows.drop("gain") if "usable" in rows and "gain" in rows else rows
            about = pl.lit(each.name).alias("recording"), pl.lit(work.patient).alias("patient")
            batch.send(work.number, {VALUES: rows.select(*about, "*")})
            collector = Collector(LEVELS.name)
            for stretch in (s for s in each.stretches if s.patient == work.patient):
                levels = own_levels(rows, stretch, len(each.stretches), settings.design)
                collector.add(levels, **identity(each.name, stretch))
            batch.send(work.number, collector.tables())

    def side(of: SideWork) -> Side:
        name = of.stretch.recording
        series = _series(found[name], request.amplitude, settings.changes.normalise)
        indices = tuple(column for column in series.columns if column not in IDENTITY)
        return side_of(of, series, HFQRS.frame({}), last_beat_s[name], indices)

    statistics = [statistic for statistic in episode_statistics() if statistic.own_indices]
    for step, pieces in episode_results(statistics, work.episodes, side, settings).items():
        collector = Collector(step)
        for tables, episode in pieces:
            collector.add(tables, **episode)
        batch.send(work.number, collector.tables())


def _open_ecg(batch: Batch, recording: OwnRecording, settings: Settings) -> Ecg:
    signal = Recording(tuple(map(batch.signal, recording.signals))).main_signal
    return Ecg(swapped(signal, recording.swaps), settings.leads)


def _series(rows: pl.DataFrame, amplitude: bool | Collection[str], normalise: bool) -> pl.DataFrame:
    """Return the numeric columns, normalised here so that their names do not decide it."""
    if not {"lead", "time_s"} <= set(rows.columns):
        return pl.DataFrame(schema={"lead": pl.String, "time_s": pl.Float64})
    indices = []
    for column in index_columns(rows):
        scaled = amplitude if isinstance(amplitude, bool) else column.name in amplitude
        values = column.cast(pl.Float64)
        indices.append(values * rows["gain"].fill_null(1) if scaled and normalise else values)
    return rows["lead", "time_s", "usable"].hstack(indices)
