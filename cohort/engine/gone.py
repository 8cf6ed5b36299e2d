"""Finds what the lake holds of sources whose files are gone."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any

import polars as pl

from cohort import urls
from cohort.engine.erasure.erased_keys import path_key
from cohort.engine.keys import Keys
from cohort.errors import LakeError
from cohort.lake.catalogue import Catalogue, results_in
from cohort.lake.files import LakeFiles
from cohort.lake.ingests import INGEST_STEP, READING_STEPS, Ingested, detail
from cohort.lake.result_index import ResultIndex
from cohort.lake.snapshot import COVARIATES, Snapshot
from cohort.settings import Settings
from cohort.sources.jobs.gone import Earlier
from cohort.sources.listing import Entry, Listing
from cohort.sources.signals.reading import source_files
from cohort.study import Source
from cohort.tables.study import EVENTS

Reading = tuple[str, Ingested]
"""An ingest's key and record."""


def readings_of_gone(
    catalogue: Catalogue, index: ResultIndex, settings: Settings, sources: Sequence[Source]
) -> dict[str, str]:
    """Return the key of the last reading of each source that has lost files, and changed none."""
    is_there = detail("files").list.first().is_in([source.url for source in sources])
    every = index.where((pl.col("step") == INGEST_STEP) & is_there)
    whole = index.undamaged(every).unique("key", keep="first", maintain_order=True)
    by_place: dict[str, list[Reading]] = defaultdict(list)
    for key, text in whole["key", "detail"].iter_rows():
        record = Ingested.from_json(text)
        by_place[record.place].append((key, record))
    sources = [source for source in sources if source.place in by_place]
    files = {file for source in sources for _, r in by_place[source.place] for file in r.files}
    stamps = urls.stamps(files)
    if len(stamps) == len(files):
        return {}
    keys, used_ms = _keys_over_time(catalogue, settings), _last_used_ms(catalogue, every, whole)
    erased_keys, newest_ms = catalogue.erased_keys(), catalogue.newest_ms()
    found = {}
    for source in sources:
        own = {key for each in keys for key in each.sources_since_first_release(source)}
        held = [reading for reading in by_place[source.place] if reading[0] in used_ms]
        if path_key(source.place) in erased_keys:  # an older reading may be another patient's
            held = [reading for reading in held if used_ms[reading[0]] >= newest_ms]
        # A reading with other settings cannot be used, but makes older samples out of date.
        newest = max(held, key=lambda reading: used_ms[reading[0]], default=None)
        fitting = [r for r in held if r[1].source in own and newest and _is_same(r[1], newest[1])]
        last = max(fitting, key=lambda reading: used_ms[reading[0]], default=None)
        if last and _has_only_lost_files(source, last[1], stamps, settings):
            found[source.recording] = last[0]
    return found


def _is_same(one: Ingested, other: Ingested) -> bool:
    is_same_file = one.stamps is not None and one.stamps == other.stamps
    return is_same_file or one.content_hash == other.content_hash


def _has_only_lost_files(
    source: Source, record: Ingested, stamps: Mapping[str, str], settings: Settings
) -> bool:
    lost = [file for file in record.files if file not in stamps]
    if not lost or not all(urls.is_remote(file) or urls.is_gone(file) for file in lost):
        return False
    if record.stamps is None:
        return source.url in lost or source_files(source, settings.files) == record.files
    return all(
        file in lost or urls.size_and_age(stamps[file]) == urls.size_and_age(then or "")
        for file, then in zip(record.files, record.stamps, strict=True)
    )


def _keys_over_time(catalogue: Catalogue, settings: Settings) -> list[Keys]:
    """Return the keys as each release made them, since earlier ones had fewer settings."""
    known = {frozenset(run["settings"]) for run in catalogue.runs().values()}
    return [Keys(settings, analyse=False, file_settings=names) for names in (None, *known)]


def _last_used_ms(catalogue: Catalogue, every: pl.DataFrame, whole: pl.DataFrame) -> dict[str, int]:
    """Return when each reading was last used, without those that only share a file with one."""
    runs = catalogue.log.rows("run")
    uses = catalogue.log.rows(
        "member", ("version", "part", "recordings"), where=pl.col("step") == INGEST_STEP
    )
    uses = uses.group_by("part", "recordings").agg(pl.col("version").max())
    uses = uses.join(runs.select("version", "written_ms"), on="version")
    every = every.select("key", "part", "recording")
    times = [
        uses.filter(pl.col("recordings").is_null()).join(every, on="part"),
        uses.drop_nulls("recordings")
        .explode("recordings")
        .join(every, left_on=["part", "recordings"], right_on=["part", "recording"]),
        whole.filter(pl.col("written_ms") >= (runs["written_ms"].min() or 0)),
    ]
    used = pl.concat(each.select("key", "written_ms") for each in times)
    return dict(used.group_by("key").max().iter_rows())


def is_analysed(catalogue: Catalogue, version: int, provenance: Mapping[str, Any]) -> bool:
    if "analysed" in provenance:
        return bool(provenance["analysed"])
    return not catalogue.members(version)["step"].is_in(READING_STEPS).all()


def last_version_from(catalogue: Catalogue, origin: str) -> tuple[int | None, bool]:
    """Return the newest version that listed these recordings, and if they were ever ingested."""
    for version, run in reversed(catalogue.runs().items()):
        if origin == run.get("origin", run["source"]):
            return version, run.get("ingested") or not is_analysed(catalogue, version, run)
    return None, False


def earlier_listing(url: str, origin: str) -> Earlier | None:
    """Return what the last run from this source listed, or else what the last run did."""
    with suppress(LakeError):  # the run itself reports a lake that cannot be opened
        catalogue = Catalogue(LakeFiles(url))
        own, ingested = last_version_from(catalogue, origin)
        if version := own or max(catalogue.runs(), default=None):
            return Earlier(*_listing(catalogue, version, origin), own is not None, ingested)
    return None


def _listing(catalogue: Catalogue, version: int, origin: str) -> tuple[Listing, list[Source]]:
    """Return all that a version listed, and the sources that it read."""
    members, provenance = catalogue.members(version), catalogue.runs()[version]
    lake = Snapshot(catalogue.files, members, provenance, version)
    ingests = ResultIndex(catalogue).where(pl.col("step") == INGEST_STEP)
    read = results_in(members.filter(step=INGEST_STEP), ingests)
    records = {name: Ingested.from_json(text) for name, text in read["recording", "detail"].rows()}
    keys = Keys(lake.settings, analyse=False, file_settings=provenance["settings"])
    held = []
    listing = Listing(simulated=provenance["simulated"])
    for name, kind in lake.table("recordings").select("recording", "kind").collect().iter_rows():
        failed = Source(name, urls.join(urls.parent(origin), name), kind)
        found = _sources_like(failed, records[name], keys) if name in records else iter(())
        listing.sources[name] = source = next(found, failed)
        if source is not failed:
            held.append(source)
    stretches = lake.table("stretches").select(Entry._fields).collect()
    listing.entries = list(map(Entry._make, stretches.iter_rows()))
    if lake.covariates and COVARIATES in members["table_name"]:
        listing.covariates = lake._scan(COVARIATES, None).collect()[list(lake.covariates)]
    if lake.has_rows(EVENTS.name):
        listing.tables[EVENTS.name] = lake.table(EVENTS.name).collect()
    return listing, held


def _sources_like(source: Source, record: Ingested, keys: Keys) -> Iterator[Source]:
    """Recover the manifest's rate and unit from a source's key, by trying each possible pair."""
    for fs_hz, unit in product((None, record.fs_hz), (None, "uV", "mV", "V", "nV")):
        found = Source(source.recording, record.files[0], source.kind, fs_hz, unit, record.member)
        if record.source in keys.sources_since_first_release(found):
            yield found
