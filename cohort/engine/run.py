"""Runs jobs: plan, recordings, episodes, cohort tables, and one commit that makes a version."""

import logging
import platform
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache, partial
from importlib import metadata
from typing import Any

import polars as pl

from cohort.analyses.order import all_analyses
from cohort.engine.cluster import Cluster
from cohort.engine.cohort_tables import StatisticWork, VersionBuilder, process_statistics
from cohort.engine.compiling import prepare_kernels
from cohort.engine.dispatch import Listed, dispatch
from cohort.engine.episode_plan import EpisodePlan
from cohort.engine.episode_task import process_episodes
from cohort.engine.erasure.erased_keys import without_erased
from cohort.engine.gone import last_version_from
from cohort.engine.header_covariates import FROM_HEADERS, with_header_covariates
from cohort.engine.keys import FAILURE_STEP, Keys
from cohort.engine.memory_tuning import release_free_memory
from cohort.engine.notices import Previous, gone_notice
from cohort.engine.plan import Planner, RecordingPlan
from cohort.engine.recording_queue import RecordingQueue
from cohort.engine.recording_task import process_recordings
from cohort.engine.scope import Scope, check_columns, scope_of
from cohort.engine.study_tables import study_tables
from cohort.engine.unchanged import PLANNED, inputs_digest, note_of, unchanged_results
from cohort.engine.unused_settings import unused_settings
from cohort.lake.catalogue import Catalogue, erased_rows
from cohort.lake.choice import Choice
from cohort.lake.compaction import compact
from cohort.lake.files import LakeFiles
from cohort.lake.ingests import digest
from cohort.lake.leases import adding_files
from cohort.lake.result_index import ResultIndex
from cohort.lake.snapshot import ReadersFiles, Snapshot
from cohort.lake.verify import note_damage, refuse_missing, relink_versions
from cohort.study import Job, NotTaken
from cohort.version import __version__

SOFTWARE = (
    "numpy",
    "scipy",
    "numba",
    "polars",
    "zarr",
    "deltalake",
    "dask",
    "edfio",
    "h5py",
    "scikit-learn",
)
#: From this many recordings on, the cohort's statistics are tasks, which spares the client.
STATISTICS_ON_WORKERS_FROM = 1000

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Summary:
    """What one run did."""

    version: int
    preset: str
    up_to_date: bool
    """Nothing had changed, so no version was made."""
    n_recordings: int
    failures: Mapping[str, str]
    """The reason for each recording that failed."""
    errors: Mapping[str, str]
    """The reason for each cohort statistic that failed."""
    computed: Mapping[str, int]
    """How many results each step computed. Everything else came from the lake."""
    seconds: float
    notices: tuple[str, ...] = ()
    """What an operator should know, such as that the version holds fewer recordings."""
    left_out: tuple[str, ...] = ()
    """The recordings of the version before that a new version lacks."""
    from_lake: tuple[str, ...] = ()
    """The recordings whose files are gone, and whose samples came from the lake."""
    set_aside: bool = False
    """No recording could be processed, so no version was made. ``version`` is still the newest."""
    not_taken: tuple[NotTaken, ...] = ()
    """The files of the source's folder that are no recordings, counted by kind and reason."""


def run_jobs(
    jobs: Sequence[Job],
    url: str,
    cluster: Cluster,
    source: str,
    *,
    analyse: bool = True,
    from_version: int | None = None,
) -> list[tuple[Summary, Snapshot]]:
    """Run each job as a version of the lake. Without ``analyse``, only store the recordings.

    With ``from_version``, recordings are taken as that version holds them, whatever their files.
    """
    for job in jobs:
        has_headers = "signal" in job.source_rows["kind"]
        check_columns(job, FROM_HEADERS if has_headers else ())
    cluster.is_single_recording = all(len(job.sources) == 1 for job in jobs)
    files = LakeFiles(url)
    files.check_format(create=True)
    finished: list[tuple[Summary, Snapshot]] = []
    with adding_files(files):
        catalogue = Catalogue(files, create=True)
        note_damage(catalogue)
        compact(catalogue.log)
        previous = cache(partial(Previous.of, catalogue))
        for number, job in enumerate(jobs):
            # A job file with several presets is up to date if the last versions are its own.
            n_to_follow = len(jobs) - 1 - number if all(s.up_to_date for s, _ in finished) else 0
            run = _Run(job, catalogue, cluster, source, analyse, from_version)
            finished.append(run.finish(n_to_follow, previous))
    return finished


class _Run:
    def __init__(
        self,
        job: Job,
        catalogue: Catalogue,
        cluster: Cluster,
        source: str,
        analyse: bool,
        from_version: int | None,
    ) -> None:
        self._job, self._catalogue, self._cluster, self._analyse = job, catalogue, cluster, analyse
        self._from_version, self._index = from_version, ResultIndex(catalogue)
        self._inputs = ""
        self._planned: dict[str, Any] = {}
        self._started_s = time.monotonic()
        self._keys = Keys(job.settings, analyse=analyse)
        self._computed: Counter[str] = Counter()
        self._provenance = _provenance(job, source)

    def finish(
        self, n_to_follow: int, previous: Callable[[], Previous]
    ) -> tuple[Summary, Snapshot]:
        catalogue, erased_keys = self._catalogue, self._catalogue.erased_keys()
        job = without_erased(self._job, erased_keys)
        scope = scope_of(job)
        planner = Planner(catalogue, self._index, self._keys, job.settings, scope.subjects)
        plan = self._recordings(planner, scope, erased_keys)
        if plan.outcome.erased:
            job = without_erased(self._job, erased_keys, plan.outcome.erased)
            scope = scope_of(job)
        filled = with_header_covariates(job, plan.done)
        if filled.covariates is not None:
            self._provenance["covariates"] = filled.covariates.columns
        if plan.done.height and job is self._job:  # an erasure may have taken a group's last one
            check_columns(filled)
        self._episodes(planner, scope, plan)
        self._index.release()
        release_free_memory()
        failures, n_done = plan.outcome.failures, plan.done.height
        study = study_tables(filled, scope, plan.done, failures)
        plan.outcome.done.clear()
        release_free_memory()
        builder = self._build_version(plan.outcome.choice, study, n_done)
        relink_versions(catalogue)

        constant = {name: v for name, v in self._provenance.items() if name != "started_at"}
        provenance = self._provenance | {"digest": digest(builder.digest, constant)}
        recent = list(catalogue.runs().items())[-1 - n_to_follow :][:1]
        version = next((n for n, run in recent if run["digest"] == provenance["digest"]), None)
        up_to_date = version is not None
        set_aside = not up_to_date and not n_done and previous().is_good
        from_lake = tuple(sorted(plan.from_lake - failures.keys()))
        left_out: tuple[str, ...] = ()
        if version is None and not set_aside:
            left_out = previous().left_out(study)
            notices = previous().notices(study, analysed=self._analyse)
            notices += unused_settings(job.settings, builder.steps) if self._analyse else ()
            about = {"notices": notices, "n_from_lake": len(from_lake)}
            version = self._publish(builder.members, provenance | about)
        members = builder.members
        if version:
            members, provenance = catalogue.members(version), catalogue.runs()[version]
        lake = Snapshot(ReadersFiles(catalogue.files.url), members, provenance, version or 0)

        notices = list(provenance.get("notices", ()))
        if job is not self._job:  # its last warning counts the erased recordings
            notices.append(job.warnings[-1])
        if from_lake:
            notices.append(gone_notice(len(from_lake), len(scope.subjects)))
        if set_aside:
            notices.append(previous().stays_notice)
        del self._computed[FAILURE_STEP]
        summary = Summary(
            version or previous().version,
            job.settings.preset,
            up_to_date,
            len(scope.subjects),
            dict(sorted(failures.items())),
            builder.errors,
            dict(self._computed),
            time.monotonic() - self._started_s,
            tuple(notices),
            left_out,
            from_lake,
            set_aside,
            job.not_taken,
        )
        return summary, lake

    def _publish(self, members: pl.DataFrame, provenance: dict[str, Any]) -> int:
        refuse_missing(self._catalogue.files, members)
        origin = self._job.origin or provenance["source"]
        ingested = not self._analyse or last_version_from(self._catalogue, origin)[1]
        about = {"origin": origin, "analysed": self._analyse, "ingested": ingested}
        about["analyses"] = {analysis.name: analysis.version for analysis in all_analyses()}
        return self._catalogue.publish(members, provenance | about | self._planned)

    def _recordings(self, planner: Planner, scope: Scope, erased_keys: set[str]) -> RecordingPlan:
        version = self._from_version
        if version is None:
            self._inputs = inputs_digest(self._keys, scope.subjects, erased_keys)
            settled = unchanged_results(self._catalogue, self._index, self._inputs)
            plan = planner.from_files(erased_keys, settled)
        else:
            plan = planner.from_version(version)
        work = RecordingQueue(self._catalogue, self._index, scope, pl.concat(plan.pending))
        plan.pending.clear()
        self._index.release()
        log.info("%d of %d recordings need work", len(work), len(scope.subjects))
        task = partial(
            process_recordings,
            self._catalogue.files.url,
            __version__,
            self._job.settings,
            self._analyse,
            erased_keys=erased_keys,
        )
        cold = False
        if self._analyse and work.has_signals:
            phases = scope.subjects.stretches["phase"].unique().to_list()
            cold = not prepare_kernels(self._job.settings, phases, self._cluster)
        outcome = dispatch(
            "Recordings", task, work, self._cluster, self._catalogue, first_alone=cold
        )
        self._computed += outcome.computed
        plan.outcome.include(outcome)
        found = {key for keys in outcome.erased.values() for key in keys}
        self._catalogue.log.commit(erased_rows(found - erased_keys))
        return plan

    def _episodes(self, planner: Planner, scope: Scope, plan: RecordingPlan) -> None:
        """Compute those that the recordings' own tasks did not, and add them all to the plan."""
        catalogue, settings = self._catalogue, self._job.settings
        episodes = EpisodePlan(catalogue, self._index, self._keys, settings, scope, plan.done)
        task = partial(process_episodes, catalogue.files.url, __version__, settings)
        outcome = dispatch("Occlusions", task, Listed(episodes.work), self._cluster, catalogue)
        self._computed += outcome.computed
        if outcome.failures:
            rest = planner.of_done(
                plan.done.filter(~pl.col("recording").is_in([*outcome.failures]))
            )
            plan.outcome.done, plan.outcome.choice = rest.done, rest.choice
            plan.outcome.failures |= outcome.failures
        # A reading from the lake has the stamps of lost files, which must be read if they return.
        if self._inputs and not plan.from_lake:
            self._planned = {PLANNED: note_of(self._inputs, plan.outcome)}
        plan.outcome.choice.extend(episodes.choice(outcome.failures))

    def _build_version(
        self, choice: Choice, study: Mapping[str, pl.DataFrame], n_done: int
    ) -> VersionBuilder:
        catalogue, index = self._catalogue, self._index
        members = choice.members(index.sizes, catalogue.stored_files())
        choice.uses.clear()
        builder = VersionBuilder(catalogue, index, self._provenance, choice.digests(), members)
        builder.add_study(study)
        if self._analyse:
            is_large = n_done >= STATISTICS_ON_WORKERS_FROM
            builder.add_statistics(self._statistics if is_large else None)
        catalogue.add(builder.written)
        self._computed.update(result.step for result in builder.written.results)
        return builder

    def _statistics(self, work: list[StatisticWork]) -> None:
        task = partial(process_statistics, self._catalogue.files.url, __version__, self._provenance)
        outcome = dispatch(
            "Statistics", task, Listed(work), self._cluster, self._catalogue, max_batch_size=1
        )
        self._computed += outcome.computed


def _provenance(job: Job, source: str) -> dict[str, Any]:
    return {
        "title": job.title,
        "source": source,
        "started_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "simulated": job.simulated,
        "preset": job.settings.preset,
        "settings": job.settings.flat(),
        "covariates": [] if job.covariates is None else job.covariates.columns,
        "software": _software(),
    }


@cache
def _software() -> dict[str, str]:
    return {
        "ecg-cohort": __version__,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in SOFTWARE},
    }
