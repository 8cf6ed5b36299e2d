"""Turns a source, such as a manifest or a folder, into checked jobs."""

import os
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

from cohort import urls
from cohort.errors import JobError
from cohort.settings import Settings, resolve
from cohort.sources import access
from cohort.sources.collections.declare import find_collection
from cohort.sources.jobs import gone, not_taken
from cohort.sources.jobs.annotated_phases import mark_stretches
from cohort.sources.jobs.corrections import read_corrections
from cohort.sources.jobs.downloads import read_download
from cohort.sources.jobs.folders import SIMULATED_FOLDER, is_table, is_utf8, listing_of
from cohort.sources.jobs.job_file import JobFile, check_sql, read_job_file
from cohort.sources.jobs.layout import read_layout
from cohort.sources.jobs.linking import link_patients, refuse_key
from cohort.sources.jobs.locating import Locator
from cohort.sources.jobs.manifest import read_manifest
from cohort.sources.jobs.stacks import Stacks
from cohort.sources.listing import Listing, numbered
from cohort.sources.problems import Problems
from cohort.sources.sheets.sheet import SHEET_EXTENSIONS
from cohort.sources.signals.extensions import formats_by_extension, identified, split_extension
from cohort.sources.signals.series import SERIES_EXTENSIONS, holds_series, holds_signal
from cohort.study import Columns, Correction, Job, Source

Location = str | os.PathLike[str]

SIMULATED_TITLE = "Simulated cohort"


def load_jobs(
    source: Location,
    out: Location | None,
    *,
    preset: str | None = None,
    settings: Mapping[str, Any] | None = None,
    data: Location | None = None,
    corrections: Location | None = None,
    layout: Location | None = None,
    recall: gone.Recall = lambda origin: None,
) -> list[Job]:
    """Return a job for each preset that is to run. No samples are read.

    Parameters
    ----------
    source
        A job TOML, a manifest, a public collection, a folder of recordings, or one recording.
    out
        The output folder, in which a simulated cohort is written.
    preset, settings, data, corrections, layout
        These win over a job file. ``data`` replaces its source.
    recall
        Returns an earlier run's listing, which stands in for files that have been deleted.

    Raises
    ------
    JobError
        With every problem that was found. A recording that is missing or unreadable is none of
        them: it fails alone, when it is opened.
    """
    problems = Problems()
    url, out_url = urls.absolute(source), None if out is None else urls.absolute(out)
    plan = _job_file(url, data, problems)
    plan.corrections = urls.absolute(corrections) if corrections else plan.corrections
    plan.layout = urls.absolute(layout) if layout else plan.layout
    all_settings = []
    for name in [preset] if preset else plan.presets or [""]:
        with problems.collected():
            all_settings.append(resolve(name, {**plan.settings, **(settings or {})}))
    listing, reviewed = _read_inputs(
        plan, out_url, (all_settings or [Settings()])[0], recall, problems
    )
    if listing.n_entries:  # only then are the covariates known
        for _, figure in plan.published:
            check_sql(figure, listing.covariates, problems)
    problems.raise_any()
    sources, stretches = Columns(Source, listing.source_rows), numbered(listing.entry_rows)
    return [
        Job(
            title=plan.title or (SIMULATED_TITLE if listing.simulated else access.file_name(url)),
            settings=resolved,
            sources=sources,
            stretches=stretches,
            covariates=listing.covariates,
            corrections=reviewed,
            tables=listing.tables,
            warnings=tuple(problems.warnings),
            published=tuple(f for own, f in plan.published if own in (None, resolved.preset)),
            simulated=listing.simulated,
            origin=plan.source,
            collection=listing.collection,
            not_taken=not_taken.counted(listing.not_taken),
        )
        for resolved in all_settings
    ]


def _job_file(url: str, data: Location | None, problems: Problems) -> JobFile:
    if split_extension(url)[1] != ".toml":
        if data:
            problems.errors.append("--data replaces a job file's source, and this is no job file.")
        return JobFile(source=url)
    plan = read_job_file(url, problems)
    if data:
        plan.source, plan.simulate = urls.absolute(data), None
    elif plan.source is None and plan.simulate is None:
        problems.errors.append(
            f"{access.file_name(url)} names no recordings. Give them with --data, or add source."
        )
    return plan


def _read_inputs(
    plan: JobFile, out: str | None, settings: Settings, recall: gone.Recall, problems: Problems
) -> tuple[Listing, tuple[Correction, ...]]:
    files = settings.files
    listing: Listing = Listing()
    reviewed: tuple[Correction, ...] = ()
    with problems.collected():
        if plan.simulate is not None and not problems.errors:
            _simulate(plan, out, problems)
        earlier = cache(partial(recall, plan.source or ""))
        if plan.source:
            listing = _read_or_recall(plan.source, out, settings, earlier, problems)
        problems.warnings += not_taken.warnings(listing.not_taken)
        listing.simulated |= plan.simulate is not None
        if files.phase_annotations:
            gone.restore_marks(listing, earlier)
            mark_stretches(listing, settings, problems)
    if plan.layout:
        with problems.collected():
            listing.tables["electrodes"] = read_layout(plan.layout, files, problems)
    if plan.corrections and listing.n_entries:
        with problems.collected():
            reviewed = read_corrections(plan.corrections, listing, files, problems)
    return listing, reviewed


def _simulate(plan: JobFile, out: str | None, problems: Problems) -> None:
    """Write the simulated cohort, and make it the plan's source."""
    options = plan.simulate or {}
    if out is None:
        asked = ", ".join(f"{key} = {value}" for key, value in options.items())
        problems.warnings.append(f"It has no recordings until a run simulates them: {asked}.")
        return
    if urls.is_remote(out):
        raise JobError("A simulated cohort is written to the output folder. Give a local --out.")
    from cohort.simulator.simulate import simulate

    manifest = simulate(os.path.join(out, SIMULATED_FOLDER), **options)
    plan.source = urls.absolute(manifest)
    if options.get("kind") == "body_surface" and not plan.layout:
        plan.layout = urls.join(urls.parent(plan.source), "layout.csv")


def _read_or_recall(
    url: str,
    out: str | None,
    settings: Settings,
    recall: Callable[[], gone.Earlier | None],
    problems: Problems,
) -> Listing:
    """Read a source. Where its files are gone, what an earlier run listed may stand in."""
    if not is_utf8(url):
        raise JobError(f"The location {url!a} is not UTF-8. Rename it.")
    kind = _kind_of(url)
    download = find_collection(url, kind == "directory", out) if kind else None
    try:
        if download or kind == "directory":
            root = url if kind == "directory" else urls.parent(url)
            listing = read_download(root, download, out, settings, problems)
        else:
            listing = _read_file(url, kind, out, settings, problems)
    except JobError as error:
        is_unreadable = isinstance(error, access.ListingError) or (kind == "file" and not download)
        earlier = None if is_unreadable else recall()
        if not (earlier and earlier.is_same_source):
            raise
        sources = earlier.held
        stems = {split_extension(source.url)[0] for source in sources}
        is_one_recording = stems in ({url}, {split_extension(url)[0]})
        is_named = earlier.was_ingested or is_one_recording or download
        if not (is_named and sources and len(gone.gone_among(sources)) == len(sources)):
            raise
        return earlier.listing
    if not (download and download[0].pairs_recordings):
        gone.restore_members(listing, recall)
        gone.restore_paths(listing, recall)
    elif (earlier := recall()) and earlier.is_same_source:
        gone.restore_patients(listing, earlier, problems)
    return listing


def _read_file(
    url: str, kind: str | None, out: str | None, settings: Settings, problems: Problems
) -> Listing:
    extension = split_extension(url)[1]
    is_series = extension in SERIES_EXTENSIONS and holds_series(url)
    stacks = Stacks(settings.files, problems)
    is_sheet = kind and extension in (*SHEET_EXTENSIONS, ".xls", ".ods")
    if is_sheet and not is_series and stacks.lacking(Source("", url)) != []:
        try:
            listing = read_manifest(url, settings, problems)
        except JobError:
            if not (extension in SERIES_EXTENSIONS and holds_signal(url)):
                raise
        else:
            refuse_key(settings.patients, "the manifest")
            return listing
    path = _one_recording(url, is_series, stacks)
    listing = listing_of(urls.parent(url), [path], problems, [path] * is_series)
    stacks.expand(listing)
    link_patients(listing, settings.patients, out, problems)
    return listing


def _kind_of(url: str) -> str | None:
    """Return ``directory`` or ``file``, or None if there is nothing."""
    try:
        if not urls.is_remote(url):
            os.stat(url)
            return "directory" if os.path.isdir(url) else "file"
        return str(urls.retrying_outages(url, lambda: urls.filesystem(url).info(url))["type"])
    except (FileNotFoundError, NotADirectoryError):
        return None
    except Exception as error:  # S3 clients have errors of their own for keys and connections
        raise JobError(f"{url} cannot be reached: {error}") from error


def _one_recording(url: str, is_series: bool, stacks: Stacks) -> str:
    try:
        _, found = Locator(urls.parent(url)).locate(url)
    except ValueError as error:
        raise JobError(f"{url}: {error}") from error
    if _kind_of(found) is None:
        beside = f", and there is no {access.file_name(found)} beside it" if _kind_of(url) else ""
        raise JobError(f"{url} {'is no recording' if beside else 'does not exist'}{beside}.")
    (file_format,) = access.unless_faulty(identified, [found])
    if file_format is None and split_extension(found)[1] not in formats_by_extension():
        raise JobError(
            f"{url} is not a job (.toml), a manifest (.csv, .tsv, .xlsx) or a recording "
            f"({', '.join(formats_by_extension())})."
        )
    if file_format and is_table(found) and not is_series and stacks.lacking(Source("", found)):
        raise JobError(
            f"{url} is a {file_format.name} signal, whose sampling rate and unit are never "
            "guessed. List it in a manifest with the columns patient, path, phase, fs_hz and unit."
        )
    return os.path.relpath(found, urls.parent(url)) if found != url else access.file_name(url)
