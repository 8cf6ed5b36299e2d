"""The corrections that a version holds, and new ones checked against it."""

from collections.abc import Iterable

import polars as pl

from cohort.lake.snapshot import Snapshot
from cohort.sources.jobs.correction_files import Cells, sheet_of
from cohort.sources.jobs.corrections import corrections_in
from cohort.sources.listing import Entry, Listing
from cohort.sources.problems import Problems
from cohort.study import Correction


def applied_corrections(lake: Snapshot, recording: str | None = None) -> tuple[Correction, ...]:
    """Return the corrections that the version was made with, or those that name one recording."""
    rows = lake.table("corrections")
    rows = rows if recording is None else rows.filter(recording=recording)
    return tuple(Correction(**row) for row in rows.collect().iter_rows(named=True))


def checked(lake: Snapshot, rows: Iterable[Cells]) -> tuple[Correction, ...]:
    """Return what a file with these rows would give, or raise JobError. No source is opened."""
    problems = Problems()
    sheet = sheet_of(rows, "corrections", problems)
    listing = _listing(lake, {*sheet.texts("patient")} - {""}, {*sheet.texts("recording")} - {""})
    leads: dict[str, list[str]] = {}
    if any(sheet.texts("lead")):
        channels = lake.table("channels").filter(pl.col("recording").is_in(list(listing.sources)))
        leads = dict(channels.filter("analysed").group_by("recording").agg("lead").collect().rows())
    found = corrections_in(
        sheet, listing, lake.settings.files, lambda source: leads.get(source.recording, [])
    )
    problems.raise_any()
    return found


def _listing(lake: Snapshot, patients: set[str], recordings: set[str]) -> Listing:
    """List what the rows name. If one is not there, list all, for a hint at what was meant."""
    every = lake.table("stretches").select(Entry._fields)
    is_named = pl.col("patient").is_in(patients) | pl.col("recording").is_in(recordings)
    stretches = every.filter(is_named).collect()
    if patients.difference(stretches["patient"]) or recordings.difference(stretches["recording"]):
        stretches = every.collect()
    kinds = lake.table("recordings").join(stretches.lazy(), "recording", "semi")
    return Listing(kinds.select("recording", "kind", url="recording").collect(), stretches)
