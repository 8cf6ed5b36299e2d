"""Runs a source through the whole job."""

import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from cohort import urls
from cohort.api.lake import Lake
from cohort.engine.cluster import Cluster
from cohort.engine.gone import earlier_listing
from cohort.engine.memory_tuning import release_free_memory
from cohort.engine.run import Summary, run_jobs
from cohort.errors import JobError, some_of
from cohort.lake.snapshot import Snapshot
from cohort.sources.jobs import not_taken
from cohort.sources.jobs.load import load_jobs
from cohort.stats.designs.differences import PHASE_DIFFERENCES
from cohort.stats.designs.effects import STUDY_EFFECTS
from cohort.stats.designs.steps import STEP_CHECK
from cohort.study import Job

if TYPE_CHECKING:
    from distributed import Client

Location = str | os.PathLike[str]

MAX_LOGGED_ITEMS = 20

log = logging.getLogger(__name__)


def run(
    source: Location,
    out: Location = "out",
    client: "Client | None" = None,
    *,
    lake: Location | None = None,
    preset: str | None = None,
    settings: Mapping[str, Any] | None = None,
    data: Location | None = None,
    corrections: Location | None = None,
    layout: Location | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
) -> Lake:
    """Take recordings to tables and a report, computing only what the lake lacks.

    Parameters
    ----------
    source
        A job TOML, a manifest, a public collection, a folder of recordings or one recording.
    out
        The folder for ``report.html``, and for the lake unless ``lake`` names another place.
    client, scheduler, workers
        A dask client, a scheduler's address, or a number of local workers. The default is a local
        worker for each core, as far as the memory reaches.
    lake
        The lake's folder or ``s3://`` URL.
    preset, settings
        A preset's name, and values by key, such as ``{"changes.smoothing_beats": 4}``.
    data
        Recordings to use in place of a job file's own source.
    corrections, layout
        A reviewer's corrections file, and an electrode layout file.
    report
        Write ``report.html``.

    Returns
    -------
    Lake
        The run's version. A recording that fails raises nothing: it is logged, and listed in
        ``summary.failures`` and the ``recordings`` table. If all fail, a good version stays the
        newest, and what is returned has the number 0.

    Examples
    --------
    >>> settings = {"classifier.min_patients": 4}
    >>> lake = cohort.run("demo/manifest.csv", out="out", settings=settings, report=False)
    >>> lake.summary.n_recordings, lake.summary.failures
    (24, {})
    """
    options = {"data": data, "corrections": corrections, "layout": layout}
    cluster = Cluster(client, scheduler, workers)
    runs = run_source(
        source, out, lake, cluster, report, preset=preset, settings=settings, **options
    )
    return runs[-1][1]


def ingest(
    source: Location,
    lake: Location,
    client: "Client | None" = None,
    *,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Lake:
    """Store recordings in a lake without analysing them. A later run reads them from there.

    Parameters
    ----------
    source
        A job TOML, a manifest, a public collection, a folder of recordings or one recording.
    lake
        The lake's folder or ``s3://`` URL.
    client, scheduler, workers
        A dask client, a scheduler's address, or a number of local workers. The default is a local
        worker for each core, as far as the memory reaches.
    settings
        Values by key. Those under ``files`` decide how a file is read.

    Returns
    -------
    Lake
        A version with the signals and the study's tables, and no measures.

    Examples
    --------
    >>> lake = cohort.ingest("stress/source/manifest.csv", "archive")
    >>> lake.has_rows("channels"), lake.has_rows("beats")
    (True, False)
    """
    return ingest_source(source, lake, Cluster(client, scheduler, workers), settings=settings)


def run_source(
    source: Location,
    out: Location,
    lake: Location | None,
    cluster: Cluster,
    report: bool,
    **job_options: Any,
) -> list[tuple[Job, Lake]]:
    """Run each job of a source. A job file has one for each of its presets.

    The jobs come back without their recordings.
    """
    folder = urls.absolute(out)
    if urls.is_remote(folder):
        raise JobError("The output folder must be local. Give an s3:// URL as the lake.")
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise JobError(f"The output folder {folder} is a file.")
    url = urls.absolute(lake or f"{folder}/lake")
    jobs = load_jobs(source, Path(folder), recall=partial(earlier_listing, url), **job_options)
    lakes = _execute(jobs, source, url, cluster, analyse=True)
    # A report has no use for a million rows of the manifest.
    jobs = [replace(job, sources=(), stretches=(), covariates=None) for job in jobs]
    release_free_memory()
    for each in (each for each in lakes if report and each.version):
        name = "report.html" if each is lakes[-1] else f"report-{each.settings.preset}.html"
        _refresh_report(each, Path(folder, name))
    return list(zip(jobs, lakes, strict=True))


def ingest_source(source: Location, lake: Location, cluster: Cluster, **job_options: Any) -> Lake:
    recall = partial(earlier_listing, urls.absolute(lake))
    jobs = load_jobs(source, None, recall=recall, **job_options)
    return _execute(jobs[-1:], source, lake, cluster, analyse=False)[0]


def _execute(
    jobs: list[Job], source: Location, url: Location, cluster: Cluster, *, analyse: bool
) -> list[Lake]:
    for warning in jobs[0].warnings[:MAX_LOGGED_ITEMS]:
        log.warning("%s", warning)
    for line in not_taken.described(jobs[0].not_taken):
        log.warning("%s", line)
    release_free_memory()  # what reading a long manifest left behind
    with cluster:
        finished = run_jobs(
            jobs, urls.absolute(url), cluster, urls.absolute(source), analyse=analyse
        )
    _log(finished[-1][0])
    _log_design(finished[-1][1])
    lakes = []
    for summary, made in finished:
        lakes.append(Lake(made._files, made._members, made.provenance, made.version))
        lakes[-1].summary = summary
    return lakes


def _log(summary: Summary) -> None:
    for recording, reason in list(summary.failures.items())[:MAX_LOGGED_ITEMS]:
        log.warning("%s failed: %s", recording, reason)
    if (n_more := len(summary.failures) - MAX_LOGGED_ITEMS) > 0:
        log.warning("%d more failed; see the table `recordings`", n_more)
    for notice in summary.notices:
        log.warning("%s", notice)
    if summary.left_out:
        log.warning(
            "No longer in the newest version: %s", some_of(summary.left_out, MAX_LOGGED_ITEMS)
        )
    if summary.from_lake:
        log.warning("Served from the lake: %s", some_of(summary.from_lake, MAX_LOGGED_ITEMS))


def _log_design(lake: Snapshot) -> None:
    """Say what the study's design could not answer."""
    steps = [statistic.name for statistic in (PHASE_DIFFERENCES, STUDY_EFFECTS, STEP_CHECK)]
    own = Snapshot(lake._files, lake._members.filter(pl.col("step").is_in(steps)), lake.provenance)
    for table, column in (("exclusions", "detail"), ("warnings", "message")):
        for text in own.table(table).collect()[column].head(MAX_LOGGED_ITEMS):
            log.warning("%s", text)


def _refresh_report(lake: Lake, path: Path) -> None:
    """Write the report, unless the existing one holds this run's digest."""
    if path.is_file():
        with path.open("rb") as file:
            if lake.provenance["digest"].encode() in file.read(2048):
                return
    from cohort.report.page import write_report

    write_report(lake, path)
