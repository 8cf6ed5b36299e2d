"""The second task: an occlusion and its control to per-episode tables. It runs on a worker."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from cohort.analyses.apply import Output
from cohort.analyses.declare import Span
from cohort.engine.batch import Batch
from cohort.engine.episode_keys import SIDE_TABLES, episode_statistics
from cohort.engine.outcome import Outcome
from cohort.engine.work import EpisodeSides, EpisodeWork, SideWork
from cohort.settings import Settings
from cohort.stats.beat_series import BeatSeries
from cohort.stats.declare import BUILT_IN_INDICES, EpisodeInputs, EpisodeStatistic, Side
from cohort.study import Episode, Stretch
from cohort.tables.declare import Table
from cohort.tables.rows import Rows, joined_columns


def process_episodes(
    url: str, version: str, settings: Settings, work: Sequence[EpisodeWork]
) -> Outcome:
    return Batch(url, version).run(work, partial(_process, settings))


def _process(settings: Settings, batch: Batch, work: EpisodeWork) -> None:
    try:
        add_episodes(settings, batch, work, {})
    except Exception as error:
        batch.fail(work.recording, error)


def add_episodes(
    settings: Settings, batch: Batch, work: EpisodeWork, held: Mapping[str, Sequence[Output]]
) -> None:
    """``held`` has the recordings' outputs that are still in memory. Their parts have the rest."""
    statistics = [s for s in episode_statistics() if s.name in work.keys]
    found = episode_results(statistics, work.episodes, partial(_stored_side, batch, held), settings)
    for name, pieces in found.items():
        batch.add(name, work.keys[name], work.recording, work.patient, pieces)


def sides_of(
    episodes: Sequence[Episode],
    side_keys: Mapping[str, Mapping[str, str]],
    side: Callable[[Stretch], SideWork],
) -> tuple[EpisodeSides, ...]:
    """Give each episode its occlusion, and its control if that has rows to read."""

    def control(stretch: Stretch | None) -> SideWork | None:
        return side(stretch) if stretch and side_keys.get(stretch.recording) else None

    return tuple((each, side(each.occlusion), control(each.control)) for each in episodes)


def episode_results(
    statistics: Sequence[EpisodeStatistic],
    episodes: Sequence[EpisodeSides],
    read: Callable[[SideWork], Side],
    settings: Settings,
) -> dict[str, list[tuple[Mapping[Table, Rows], Any]]]:
    """Return each statistic's tables for each episode, with the values of their identity columns.

    The beats of two recordings at most are held at a time.
    """
    pieces: dict[str, list[Any]] = {statistic.name: [] for statistic in statistics}
    beats: dict[str, BeatSeries] = {}
    seen: set[tuple[str, object]] = set()

    def shared(work: SideWork) -> Side:
        side, recording = read(work), work.stretch.recording
        beats[recording] = beats.get(recording) or BeatSeries(side.measures)
        return replace(side, shared_beats=beats[recording])

    for episode, occlusion, control in episodes:
        stretch = episode.occlusion
        for unused in beats.keys() - {s.stretch.recording for s in (occlusion, control) if s}:
            del beats[unused]
        inputs = EpisodeInputs(
            shared(occlusion),
            shared(control) if control else None,
            settings,
            repeats_recording=(stretch.recording, stretch.patient) in seen,
            repeats_control=(stretch.recording, episode.control) in seen,
            surroundings=episode.surroundings,
        )
        seen |= {(stretch.recording, stretch.patient), (stretch.recording, episode.control)}
        identity = {"patient": stretch.patient, "episode": episode.id, "group": stretch.group}
        identity["recording"] = stretch.recording
        for statistic in statistics:
            pieces[statistic.name].append((statistic.run(inputs), identity))
    return pieces


def side_of(
    work: SideWork,
    measures: Rows | pl.DataFrame,
    hfqrs: Rows | pl.DataFrame,
    last_beat_s: float,
    indices: tuple[str, ...],
) -> Side:
    """Return an occlusion or control. An imported series ends as stated, or at its last beat."""
    span = Span.of(work.stretch, float(work.duration_s or work.stretch.end_s or last_beat_s))
    return Side(span.start_s, span.end_s, measures, hfqrs, indices=indices)


def _stored_side(batch: Batch, held: Mapping[str, Sequence[Output]], work: SideWork) -> Side:
    stretch = work.stretch
    outputs = [each for each in held.get(stretch.recording, ()) if each.stretch in (None, stretch)]

    def rows(table: Table) -> Rows | pl.DataFrame:
        found = [batch.reader.rows(part, table.name, stretch.recording) for part in work.parts]
        own = [table.own_rows(each, stretch.stretch) for each in found if each is not None]
        own += [output.tables[table] for output in outputs if table in output.tables]
        own = [each for each in own if each.height] or [table.no_rows]
        return own[0] if len(own) == 1 else pl.DataFrame(joined_columns(own))

    measures, hfqrs = map(rows, SIDE_TABLES)
    last_beat_s = np.asarray(measures["time_s"]).max(initial=0.0)
    return side_of(work, measures, hfqrs, last_beat_s, BUILT_IN_INDICES)
