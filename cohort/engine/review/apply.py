"""Makes a new version from an earlier one and some corrections, without the study's files."""

from collections.abc import Iterable
from contextlib import nullcontext

from cohort.engine.cluster import Cluster
from cohort.engine.progress import Listener, reporting_to
from cohort.engine.review.checking import applied_corrections
from cohort.engine.run import Summary, run_jobs
from cohort.lake.ingests import STUDY_STEP
from cohort.lake.snapshot import COVARIATES, Snapshot
from cohort.sources.jobs.corrections import without_repeats
from cohort.study import Columns, Correction, Job, Source, Stretch
from cohort.tables.study import ELECTRODES, EVENTS

LAST_STAGE = "Cohort tables"


def apply_corrections(
    lake: Snapshot,
    corrections: Iterable[Correction],
    *,
    keep_earlier: bool = True,
    progress: Listener | None = None,
    cluster: Cluster | None = None,
) -> tuple[Summary, Snapshot]:
    """Run a version's study again from the lake's samples. Only what changes is computed.

    Without ``keep_earlier`` the corrections replace the version's own. A given cluster stays open.
    """
    earlier = applied_corrections(lake) if keep_earlier else ()
    job = _job_of(lake, without_repeats([*earlier, *corrections]))

    def tell(what: str, done: int, total: int) -> None:
        if progress:
            progress(what, done, total)
            if done == total and what != LAST_STAGE:  # the stage that counts nothing may follow
                progress(LAST_STAGE, 0, 1)

    with (
        reporting_to(tell if progress else None),
        Cluster() if cluster is None else nullcontext(cluster) as workers,
    ):
        source = lake.provenance["source"]
        (finished,) = run_jobs([job], lake.url, workers, source, from_version=lake.version)
    tell(LAST_STAGE, 1, 1)
    return finished


def _job_of(lake: Snapshot, corrections: tuple[Correction, ...]) -> Job:
    study = Snapshot(lake._files, lake._members.filter(step=STUDY_STEP), lake.provenance)
    kinds = study._as_stored("recordings").select("recording", "kind").collect()
    stretches = study._as_stored("stretches").collect()
    warnings = study._as_stored("warnings").filter(check="job").collect()
    covariates = None
    if lake.covariates:
        covariates = study._scan(COVARIATES, None).collect()[list(lake.covariates)]
    given = (table.name for table in (ELECTRODES, EVENTS) if study.has_rows(table.name))
    return Job(
        title=lake.provenance["title"],
        settings=lake.settings,
        sources=Columns(Source, kinds.with_columns(url="recording")),
        stretches=Columns(Stretch, stretches),
        covariates=covariates,
        corrections=corrections,
        tables={name: study._as_stored(name).collect() for name in given},
        warnings=tuple(warnings["message"]),
        simulated=lake.provenance["simulated"],
        origin=lake.provenance.get("origin"),
    )
