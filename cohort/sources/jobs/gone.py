"""Completes a listing from an earlier run's, where source files have been deleted."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import polars as pl

from cohort import urls
from cohort.errors import some_of
from cohort.sources.jobs.locating import folded
from cohort.sources.jobs.stacks import arrays_in
from cohort.sources.listing import Entry, Listing
from cohort.sources.problems import Problems
from cohort.sources.signals.extensions import split_extension
from cohort.study import Source


@dataclass(frozen=True)
class Earlier:
    listing: Listing
    held: list[Source]
    """The sources that were read. The locations of the others were not stored."""
    is_same_source: bool
    was_ingested: bool
    """`cohort ingest` stored this source, after which its files may be deleted."""


#: Takes the location of a manifest, a folder or a recording.
Recall = Callable[[str], Earlier | None]


def gone_among(sources: Collection[Source]) -> set[str]:
    present = urls.stamps([source.url for source in sources if urls.is_remote(source.url)])
    return {
        source.recording
        for source in sources
        if (source.url not in present if urls.is_remote(source.url) else urls.is_gone(source.url))
    }


def restore_paths(listing: Listing, recall: Callable[[], Earlier | None]) -> None:
    """Give a deleted file its earlier path, if typed in another case or without extension."""
    local = listing.source_rows.filter(~pl.col("url").str.starts_with("s3://"))
    if listing.unseen is not None:
        local = local.filter(pl.col("url").is_in(listing.unseen.implode()))
    gone = {name for name, url in local["recording", "url"].iter_rows() if urls.is_gone(url)}
    if not gone or not (earlier := recall()):
        return
    held = {source.url: source for source in earlier.held}
    spellings: dict[str, list[Source]] = {}
    for source in earlier.held:
        for spelling in (source.url, f"{split_extension(source.url)[0]}.hea"):
            spellings.setdefault(folded(spelling), []).append(source)
    renamed = {}
    for source in (listing.sources[name] for name in sorted(gone)):
        found = set(spellings.get(folded(source.url), ()))
        if source.url in held and not (source.fs_hz or source.unit):
            # Only its content could tell that a table is a signal which states its own rate.
            listing.sources[source.recording] = replace(source, kind=held[source.url].kind)
        if source.url in held or len(found) != 1:
            continue
        (was,) = found
        name = (
            was.recording if folded(was.recording) == folded(source.recording) else source.recording
        )
        if urls.is_gone(was.url) and (name == source.recording or name not in listing.sources):
            del listing.sources[source.recording]
            listing.sources[name] = replace(source, recording=name, url=was.url, kind=was.kind)
            renamed[source.recording] = name
    listing.entries = [
        entry._replace(recording=renamed.get(entry.recording, entry.recording))
        for entry in listing.entries
    ]


def restore_members(listing: Listing, recall: Callable[[], Earlier | None]) -> None:
    """List again the recordings that a deleted array held."""
    gone = gone_among(arrays_in(listing))
    if not gone or not (earlier := recall()):
        return
    members = {s.recording: s for s in earlier.held if s.member is not None}
    for name in gone & members.keys():
        listing.sources[name] = members[name]
    whole = gone & {name.rpartition("#")[0] for name in members}
    if not whole:
        return
    was = earlier.listing
    kept = [row for row, entry in enumerate(listing.entries) if entry.recording not in whole]
    added = [
        row
        for row, entry in enumerate(was.entries)
        if entry.recording in members and entry.recording.rpartition("#")[0] in whole
    ]
    if was.covariates is not None:
        own = pl.DataFrame({name: [None] * len(kept) for name in was.covariates.columns})
        own = own if listing.covariates is None else listing.covariates[kept]
        listing.covariates = pl.concat([own, was.covariates[added]], how="diagonal_relaxed")
    elif listing.covariates is not None:
        own = listing.covariates
        listing.covariates = pl.concat([own[kept], own.clear(len(added))])
    listing.entries = [listing.entries[row] for row in kept] + [was.entries[row] for row in added]
    sources = members | listing.sources
    listing.sources = {entry.recording: sources[entry.recording] for entry in listing.entries}


def restore_marks(listing: Listing, recall: Callable[[], Earlier | None]) -> None:
    """Give entries without a phase the stretches that their annotations once marked."""
    unmarked = {entry.recording for entry in listing.entries if entry.phase is None}
    gone = gone_among([source for name, source in listing.sources.items() if name in unmarked])
    if not gone or not (earlier := recall()):
        return
    stated = {_place(entry) for entry in listing.entries}
    marks: dict[str, list[Entry]] = {}
    for entry in earlier.listing.entries:
        if entry.recording in gone and _place(entry) not in stated:
            marks.setdefault(entry.recording, []).append(entry)
    listing.split_entries(
        [
            entry._replace(phase=mark.phase, start_s=mark.start_s, end_s=mark.end_s)
            for mark in (marks.get(entry.recording, []) if entry.phase is None else [])
            if (entry.start_s or 0) <= (mark.start_s or 0) < (entry.end_s or float("inf"))
        ]
        for entry in listing.entries
    )


def _place(entry: Entry) -> tuple[object, ...]:
    return entry.recording, entry.phase, entry.start_s, entry.end_s


def restore_patients(listing: Listing, recalled: Earlier, problems: Problems) -> None:
    """Reuse a patient's earlier entries if a file is gone, so that controls and episodes stay."""
    earlier, gone = recalled.listing, gone_among(recalled.held)
    patients = {entry.patient for entry in earlier.entries if entry.recording in gone}
    if not patients or listing.covariates is None or earlier.covariates is None:
        return
    entries = [*listing.entries, *earlier.entries]
    n_new = len(listing.entries)
    rows = [
        row for row, entry in enumerate(entries) if (entry.patient in patients) == (row >= n_new)
    ]
    rows.sort(key=lambda row: entries[row].patient)
    restored = {entry.recording for entry in earlier.entries if entry.patient in patients}
    if new := sorted({e.recording for e in listing.entries if e.patient in patients} - restored):
        problems.warnings.append(
            f"{some_of(new)} were left out, because other files of their patients are gone. "
            "Put those back."
        )
    sources = earlier.sources | listing.sources
    listing.entries = [entries[row] for row in rows]
    listing.sources = {entry.recording: sources[entry.recording] for entry in listing.entries}
    listing.covariates = pl.concat([listing.covariates, earlier.covariates], how="diagonal")[rows]
    is_restored = pl.col("recording").is_in(list(restored))
    for name, table in earlier.tables.items():
        both = [
            listing.tables.get(name, table.clear()).filter(~is_restored),
            table.filter(is_restored),
        ]
        listing.tables[name] = pl.concat(both).sort("recording", maintain_order=True)
