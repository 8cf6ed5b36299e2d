"""Runs a user's own function over a version of a lake, and gathers the tables that return."""

import atexit
import shutil
import tempfile
from collections import defaultdict
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import polars as pl

from cohort.engine.cluster import Cluster
from cohort.engine.dispatch import Listed, dispatch
from cohort.engine.outcome import Outcome
from cohort.engine.own_task import VALUES, Request, process_own
from cohort.engine.work import EpisodeSides, OwnRecording, OwnWork, ResultLocation, SideWork
from cohort.errors import CohortError, JobError
from cohort.lake.by_recording import ByRecording
from cohort.lake.catalogue import parts_from
from cohort.lake.files import new_name
from cohort.lake.parts import SIGNAL_STEP
from cohort.lake.snapshot import Snapshot
from cohort.study import Episode, Stretch, surroundings
from cohort.tables import table_named
from cohort.tables.beats import BAD_SPANS
from cohort.tables.measures import MEASURES
from cohort.version import __version__

#: Rows beyond this go to temporary files.
MAX_HELD_BYTES = 128 << 20


class ReturnedTables:
    """The tables that tasks return, on disk once they outgrow memory."""

    def __init__(self) -> None:
        self._pieces: dict[str, dict[int, pl.LazyFrame]] = defaultdict(dict)
        self._held_bytes = 0

    def add(self, outcome: Outcome) -> None:
        for who, reason in outcome.failures.items():
            raise CohortError(f"Your function failed on the patient of recording {who}. {reason}")
        for (name, number), rows in outcome.sent.items():
            self._held_bytes += 16 * rows.height * rows.width
            self._pieces[name][number] = rows.lazy()
            if self._held_bytes > MAX_HELD_BYTES:
                rows.write_parquet(path := self._folder / f"{new_name()}.parquet")
                self._pieces[name][number] = pl.scan_parquet(path, glob=False)

    def scan(self, name: str) -> pl.LazyFrame:
        """Return a table in the order of the patients, whichever task ended first."""
        if pieces := self._pieces[name]:
            return pl.concat([pieces[number] for number in sorted(pieces)], how="diagonal_relaxed")
        about = dict.fromkeys(("recording", "patient"), pl.String)
        return pl.LazyFrame(schema=about if name == VALUES else table_named(name).schema)

    @cached_property
    def _folder(self) -> Path:
        folder = tempfile.mkdtemp(prefix="cohort-")
        # Not when this object goes: a LazyFrame of these files may outlive it.
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)


def run_own(lake: Snapshot, request: Request, client: Any) -> ReturnedTables:
    """Run the function on each patient. Nothing is written to the lake, which may be read-only."""
    recordings = _recordings(lake, signals_only=request.of == "beat")
    measured = (each.parts[MEASURES.name] for own in recordings.values() for each in own.values())
    if request.of == "beat" and not any(measured):
        raise JobError(
            f"Version {lake.version} holds no signal with measured beats. "
            "For imported series, use map_recordings."
        )
    if not recordings:
        raise JobError(f"Version {lake.version} holds no recording that could be read.")
    episodes = _episodes(lake, recordings)
    work = [
        OwnWork(number, patient, tuple(own.values()), tuple(episodes[patient]))
        for number, (patient, own) in enumerate(recordings.items())
    ]
    task = partial(process_own, lake.url, __version__, lake.settings, request)
    returned = ReturnedTables()
    with Cluster(client) as cluster:
        dispatch("Patients", task, Listed(work), cluster, None, receive=returned.add)
    return returned


def _recordings(lake: Snapshot, *, signals_only: bool) -> dict[str, dict[str, OwnRecording]]:
    """Return each patient's recordings by name, without those that a reviewer excluded."""
    rows = lake.table("recordings").filter(status="ok").sort("recording")
    rows = rows.filter(kind="signal") if signals_only else rows
    # A file may hold stretches of several patients, and `recordings` names only the first.
    owners = lake.table("stretches").select("recording", "patient").unique(maintain_order=True)
    rows = rows.select("recording", "fs_hz", "duration_s").join(
        owners, "recording", maintain_order="left_right"
    )
    whole = pl.all_horizontal(pl.col("lead", "start_s", "end_s").is_null())
    corrections = lake.table("corrections").filter(whole, action="exclude")
    excluded = set(corrections.select("patient", "recording").collect().iter_rows())
    tables = ByRecording.of(lake, [MEASURES.name, BAD_SPANS.name]).parts
    segments = parts_from(lake._members.filter(step=SIGNAL_STEP))
    stretches: dict[str, list[Stretch]] = defaultdict(list)
    for stretch in _stretches(lake):
        stretches[stretch.recording].append(stretch)

    found: dict[str, dict[str, OwnRecording]] = {}
    for name, fs_hz, duration_s, patient in rows.collect().iter_rows():
        if excluded.isdisjoint([(patient, None), (None, name), (patient, name)]):
            signals = tuple(
                ResultLocation(segments[p], at) for p, at in lake._signal_places.get(name, ())
            )
            parts = {table: by_name.get(name) for table, by_name in tables.items()}
            about = tuple(stretches[name]), lake._swaps.get(name, ())
            own = OwnRecording(name, fs_hz, duration_s, signals, parts, *about)
            found.setdefault(patient, {})[name] = own
    return found


def _stretches(lake: Snapshot) -> list[Stretch]:
    columns = ("recording", "stretch", "patient", "phase", "group", "start_s", "end_s")
    return [Stretch(*row) for row in lake.table("stretches").select(columns).collect().iter_rows()]


def _episodes(
    lake: Snapshot, recordings: dict[str, dict[str, OwnRecording]]
) -> dict[str, list[EpisodeSides]]:
    def side(stretch: Stretch | None) -> SideWork | None:
        if stretch and (own := recordings.get(stretch.patient, {}).get(stretch.recording)):
            return SideWork(stretch, own.duration_s, ())
        return None

    stretches = {(s.recording, s.stretch): s for s in _stretches(lake)}
    around = surroundings(stretches.values())
    pairs = lake.table("episodes").select(
        "recording", "stretch", "control_recording", "control_stretch", "number"
    )
    found: dict[str, list[EpisodeSides]] = defaultdict(list)
    for row in pairs.collect().iter_rows():
        stretch = stretches[row[:2]]
        episode = Episode(stretch, stretches.get(row[2:4]), row[4], around[stretch])
        if occlusion := side(episode.occlusion):
            found[episode.occlusion.patient].append((episode, occlusion, side(episode.control)))
    return found
