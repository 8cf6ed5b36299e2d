"""One recording's tables under some corrections, computed in memory from the lake's samples."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import polars as pl

from cohort.analyses.apply import Output, apply_analysis, enabled_analyses, identity
from cohort.analyses.beats.analysis import AutomaticBeats, automatic_beats
from cohort.analyses.beats.edits import NONE, RELABEL_REACH, EditedBeats
from cohort.analyses.declare import Analysis, Inputs, Span
from cohort.analyses.ecg import Ecg
from cohort.analyses.ledger import Ledger, beat_at, reach_s
from cohort.analyses.levels import LEVELS_ANALYSIS, stretch_levels
from cohort.analyses.measures import MEASURES_ANALYSIS
from cohort.analyses.order import with_needs, with_outcomes
from cohort.analyses.series import series_tables
from cohort.analyses.st.episodes import ST_EPISODES_ANALYSIS
from cohort.analyses.swaps import swapped
from cohort.engine.keys import SERIES_STEP
from cohort.engine.recording_task import IMPORTED_SERIES
from cohort.engine.review.excerpts import Excerpt
from cohort.lake.snapshot import Snapshot
from cohort.recording import BeatAnnotations
from cohort.study import SHAPE, Correction, Stretch
from cohort.tables.beats import LABELS
from cohort.tables.collect import Collector
from cohort.tables.measures import MEASURES
from cohort.tables.review import APPLIED, CORRECTED_VALUES, CORRECTION_OUTCOMES
from cohort.tables.study import EXCLUSIONS, WARNINGS

#: A longer recording is previewed on an excerpt.
MAX_WHOLE_S = 600.0

Tables = dict[str, pl.DataFrame]


@dataclass(frozen=True)
class Preview:
    tables: Tables
    start_s: float
    end_s: float
    is_excerpt: bool
    """The tables cover only that span, and their values may differ a little from a run's."""


@dataclass(frozen=True)
class _Held:
    """What the lake says of a recording."""

    stretches: tuple[Stretch, ...]
    annotations: BeatAnnotations | None
    series: pl.DataFrame | None


def preview(
    lake: Snapshot, recording: str, corrections: Iterable[Correction], around_s: float | None = None
) -> Preview:
    """Analyse a recording with exactly these corrections. Those of other recordings are ignored.

    Of a long one, only beats, measures and levels are computed, around ``around_s``.
    """
    held, own = _held(lake, recording), _own(recording, corrections)
    if held.series is not None:
        return Preview(_series_tables(lake, recording, held, own), 0.0, math.inf, False)
    whole = _inputs(lake, recording, own)
    if whole.ecg.duration_s <= MAX_WHOLE_S:
        tables = _analysed(recording, whole, held.stretches, enabled_analyses(lake.settings))
        return Preview(tables, 0.0, whole.ecg.duration_s, False)

    excerpt = Excerpt.around(around_s or 0.0, whole.ecg)
    numbered = [
        (number, each)
        for number, correction in enumerate(own, 1)
        for each in _beat_by_beat(lake, recording, whole, correction, excerpt)
        if excerpt.holds(each)
    ]
    inputs = excerpt.inputs(whole, [each for _, each in numbered])
    analyses = with_outcomes(with_needs([MEASURES_ANALYSIS, replace(LEVELS_ANALYSIS, needs=())]))
    tables = _analysed(recording, inputs, excerpt.stretches(held.stretches), analyses)
    tables = {name: excerpt.in_recording(name, rows) for name, rows in tables.items()}
    tables |= _renumbered(tables, [number for number, _ in numbered])
    return Preview(tables, excerpt.start_s, excerpt.end_s, True)


def preview_episodes(lake: Snapshot, recording: str, corrections: Iterable[Correction]) -> Tables:
    """Return a whole recording's ST tables with these decisions, from the version's own beats."""
    needed = {}
    for analysis in with_needs([MEASURES_ANALYSIS]):
        stored = {t: _rows(lake, t.name, recording) for t in analysis.tables}
        needed[analysis.name] = [Output(None, {t: t.own_rows(r, None) for t, r in stored.items()})]
    whole = _inputs(lake, recording, _own(recording, corrections))
    stretches = _held(lake, recording).stretches
    return _analysed(recording, whole, stretches, [ST_EPISODES_ANALYSIS], needed)


def reviewed_ecg(lake: Snapshot, recording: str, corrections: Iterable[Correction]) -> Ecg:
    """Return the ECG that the analyses see under these corrections."""
    signal = swapped(lake.recording(recording).main_signal, _own(recording, corrections))
    return Ecg(signal, lake.settings.leads)


def beat_shapes(
    lake: Snapshot, recording: str, corrections: Iterable[Correction] = ()
) -> pl.DataFrame:
    """Return the automatic beats' ``time_s`` and ``shape``, which is 0 in the largest family."""
    found = _automatic(lake, recording, _swaps(_own(recording, corrections)))
    _, family, sizes = np.unique(found.family, return_inverse=True, return_counts=True)
    ranks = np.argsort(-sizes, kind="stable").argsort()
    return pl.DataFrame({"time_s": found.time_s, "shape": ranks[family].astype(np.int32)})


def edited_labels(
    lake: Snapshot, recording: str, corrections: Iterable[Correction]
) -> pl.DataFrame:
    """Return ``time_s`` and ``label`` after the edits, without labelling the other beats again."""
    own = _own(recording, corrections)
    found = _automatic(lake, recording, _swaps(own))
    left = EditedBeats(reviewed_ecg(lake, recording, own), found, Ledger(own))
    labels = left.labelled(np.append(found.labels, np.int8(0))[left.origin])
    return pl.DataFrame({"time_s": left.time_s, "label": pl.Series(LABELS).gather(labels)})


def _own(recording: str, corrections: Iterable[Correction]) -> tuple[Correction, ...]:
    return tuple(c for c in corrections if c.recording == recording and c.reaches_analyses)


def _swaps(corrections: Iterable[Correction]) -> tuple[Correction, ...]:
    return tuple(c for c in corrections if c.action == "swap")


def _rows(lake: Snapshot, table: str, recording: str) -> pl.DataFrame:
    return lake._as_stored(table).filter(recording=recording).collect()


@lru_cache(maxsize=8)
def _held(lake: Snapshot, recording: str) -> _Held:
    stretches = _rows(lake, "stretches", recording).iter_rows(named=True)
    annotations = series = None
    if "series" in _rows(lake, "recordings", recording)["kind"]:
        rows = lake._scan(IMPORTED_SERIES.name, IMPORTED_SERIES.schema, sort=False)
        rows = rows.filter(recording=recording).drop("recording")
        series = pl.DataFrame([column for column in rows.collect() if column.count()])
    elif lake.settings.files.beat_annotations:
        beats = _rows(lake, "annotations", recording)
        annotations = BeatAnnotations(tuple(beats["time_s"]), tuple(beats["symbol"]))
    return _Held(tuple(Stretch(**row) for row in stretches), annotations, series)


def _inputs(lake: Snapshot, recording: str, corrections: tuple[Correction, ...]) -> Inputs:
    ecg, annotations = (
        reviewed_ecg(lake, recording, corrections),
        _held(lake, recording).annotations,
    )
    return Inputs(ecg, lake.settings, Span("", 0.0, ecg.duration_s), {}, annotations, corrections)


@lru_cache(maxsize=8)
def _automatic(lake: Snapshot, recording: str, swaps: tuple[Correction, ...]) -> AutomaticBeats:
    return automatic_beats(_inputs(lake, recording, swaps))


@lru_cache(maxsize=64)
def _automatic_marks(
    lake: Snapshot, recording: str, swaps: tuple[Correction, ...], time_s: float, column: str
) -> dict[str, float | None]:
    """Return a beat's automatic mark in each lead: the version's, if it has that beat and leads."""
    if swaps == lake._swaps.get(recording, ()):
        beat = pl.col("recording") == recording, pl.col("time_s") == time_s
        stored = lake._as_stored(MEASURES.name).filter(*beat).select("lead", column)
        moved = lake._as_stored(CORRECTED_VALUES.name).filter(*beat, what=column)
        if marks := dict(stored.collect().rows()):
            return marks | dict(moved.select("lead", "automatic").collect().rows())
    whole = _inputs(lake, recording, swaps)
    excerpt = Excerpt.around(time_s, whole.ecg)
    tables = _analysed(recording, excerpt.inputs(whole, ()), (), with_needs([MEASURES_ANALYSIS]))
    rows = excerpt.in_recording(MEASURES.name, tables[MEASURES.name])
    apart_s = (pl.col("time_s") - time_s).abs()
    return dict(rows.filter(apart_s == apart_s.min())["lead", column].rows())


def _beat_by_beat(
    lake: Snapshot, recording: str, whole: Inputs, correction: Correction, excerpt: Excerpt
) -> Iterator[Correction]:
    """Spell out a correction of a shape, whose family only the whole recording shows."""
    single, swaps = replace(correction, scope=None), _swaps(whole.corrections)
    if correction.scope != SHAPE:
        yield single
        return
    found = _automatic(lake, recording, swaps)
    within_s = reach_s(found.time_s) * (RELABEL_REACH if correction.action == "relabel" else 1)
    at_s = correction.start_s or 0.0
    anchor = beat_at(found.time_s, at_s, within_s)
    if correction.action == "move":  # it is measured from its own beat, which must be left
        left = EditedBeats(whole.ecg, found, Ledger(whole.corrections))
        beat = beat_at(left.time_s, at_s, within_s)
        anchor = None if beat is None or left.origin[beat] == NONE else left.origin.item(beat)
    if anchor is None:
        yield single
        return
    inside = (found.time_s >= excerpt.start_s) & (found.time_s < excerpt.end_s)
    family_s = found.time_s[inside & (found.family == found.family[anchor])].tolist()
    if correction.to_s is None:
        yield from (replace(single, start_s=time_s) for time_s in family_s)
        return
    anchor_s = found.time_s.item(anchor)
    marks = _automatic_marks(lake, recording, swaps, anchor_s, f"{correction.mark}_s")
    for lead, mark_s in marks.items():
        for time_s in family_s if (correction.lead or lead).casefold() == lead.casefold() else ():
            own = replace(single, lead=lead, start_s=time_s)
            if mark_s is None or time_s == anchor_s:
                yield replace(own, to_s=correction.to_s + time_s - anchor_s)
            else:
                yield replace(own, to_s=None, by_ms=1000 * (correction.to_s - mark_s))


def _renumbered(tables: Tables, numbers: Sequence[int]) -> Tables:
    """Give the rows the numbers of the corrections that were spelt out, with one outcome each."""
    own = pl.Series([0, *numbers], dtype=pl.Int32)
    outcomes, values = (
        rows.with_columns(number=own[rows["number"]])
        for rows in (tables[CORRECTION_OUTCOMES.name], tables[CORRECTED_VALUES.name])
    )
    outcomes = outcomes.with_columns(pl.col("n_changed").sum().over("number"))
    outcomes = outcomes.sort("number", pl.col("outcome") != APPLIED, maintain_order=True)
    return {
        CORRECTION_OUTCOMES.name: outcomes.unique("number", keep="first", maintain_order=True),
        CORRECTED_VALUES.name: values,
    }


def _analysed(
    recording: str,
    whole: Inputs,
    stretches: Sequence[Stretch],
    analyses: Sequence[Analysis],
    earlier: Mapping[str, list[Output]] | None = None,
) -> Tables:
    outputs = dict(earlier or {})
    for analysis in analyses:
        outputs[analysis.name] = apply_analysis(analysis, whole, stretches, outputs)
    empty = {t.name: pl.DataFrame(schema=t.schema) for each in analyses for t in each.tables}
    return empty | _collected(recording, {each.name: outputs[each.name] for each in analyses})


def _series_tables(
    lake: Snapshot, recording: str, held: _Held, corrections: tuple[Correction, ...]
) -> Tables:
    assert held.series is not None
    tables = series_tables(held.series, corrections, lake.settings.measures)
    given = {MEASURES.name: tables.get(MEASURES, MEASURES.no_rows)}
    levels = [
        Output(stretch, stretch_levels(given, Span.of(stretch, math.inf), lake.settings.design))
        for stretch in held.stretches
    ]
    return _collected(
        recording, {SERIES_STEP: [Output(None, tables)], LEVELS_ANALYSIS.name: levels}
    )


def _collected(recording: str, outputs: Mapping[str, Sequence[Output]]) -> Tables:
    shared = (EXCLUSIONS, WARNINGS, CORRECTION_OUTCOMES, CORRECTED_VALUES)
    pieces = {table.name: [pl.DataFrame(schema=table.schema)] for table in shared}
    for step, own in outputs.items():
        collector = Collector(step)
        for output in own:
            collector.add(output.tables, **identity(recording, output.stretch))
        for name, rows in collector.tables().items():
            pieces.setdefault(name, []).append(rows)
    return {name: pl.concat(frames) for name, frames in pieces.items()}
