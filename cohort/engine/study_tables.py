"""The tables that describe a run's input: recordings, stretches, episodes and corrections."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from cohort.engine.scope import Scope
from cohort.lake.snapshot import COVARIATES
from cohort.phases import OCCLUSION
from cohort.study import Columns, Episode, Job, Stretch
from cohort.tables.declare import Table
from cohort.tables.study import (
    CORRECTIONS,
    ELECTRODES,
    EPISODES,
    EVENTS,
    EXCLUSIONS,
    RECORDINGS,
    STRETCHES,
    WARNINGS,
)

#: Every cohort statistic may read these.
STUDY_TABLES = (RECORDINGS, STRETCHES, EPISODES, CORRECTIONS, ELECTRODES, EVENTS)
#: Manifests round their times, so a stretch may end this much after its recording without notice.
END_TOLERANCE_S = 1.0


def study_tables(
    job: Job, scope: Scope, done: pl.DataFrame, failures: Mapping[str, str]
) -> dict[str, pl.DataFrame]:
    stretches = job.stretch_rows[STRETCHES.schema.names()]
    is_timed = pl.col("start_s").is_not_null() | pl.col("end_s").is_not_null()
    timed = job.stretch_rows.filter(is_timed | (pl.col("phase") == OCCLUSION))
    timed = timed.join(done["recording", "duration_s"], on="recording", maintain_order="left")
    durations_s = dict(timed.filter(phase=OCCLUSION)["recording", "duration_s"].iter_rows())
    tables = {
        RECORDINGS.name: _recordings(job, scope, done, failures),
        STRETCHES.name: stretches,
        EPISODES.name: EPISODES.from_rows(_episode(e, durations_s) for e in scope.episodes),
        CORRECTIONS.name: _from_attributes(CORRECTIONS, job.corrections),
        **_notices(job, scope, failures, timed),
        **job.tables,
    }
    if job.covariates is not None and job.covariates.width:
        tables[COVARIATES] = stretches["recording", "stretch", "patient"].hstack(job.covariates)
    return tables


def _from_attributes(table: Table, items: Sequence[Any]) -> pl.DataFrame:
    return table.frame({name: [getattr(item, name) for item in items] for name in table.schema})


def _recordings(
    job: Job, scope: Scope, done: pl.DataFrame, failures: Mapping[str, str]
) -> pl.DataFrame:
    groups = job.stretch_rows["recording", "group"].drop_nulls().unique("recording", keep="first")
    schema = {"recording": pl.String, "reason": pl.String}
    reasons = pl.DataFrame(list(failures.items()), schema, orient="row")
    rows = scope.subjects.sources["recording", "patient", "kind"]
    for more in (
        groups,
        reasons,
        done["recording", "fs_hz", "duration_s", "n_leads", "content_hash"],
    ):
        rows = rows.join(more, on="recording", how="left", maintain_order="left")
    status = pl.when(pl.col("reason").is_null()).then(pl.lit("ok")).otherwise(pl.lit("failed"))
    return rows.with_columns(status=status)[RECORDINGS.schema.names()].cast(RECORDINGS.schema)


def _episode(episode: Episode, durations_s: Mapping[str, float | None]) -> dict[str, Any]:
    occlusion, control = episode.occlusion, episode.control
    ends_s = [s for s in (occlusion.end_s, durations_s.get(occlusion.recording)) if s is not None]
    return {
        "patient": occlusion.patient,
        "episode": episode.id,
        "group": occlusion.group,
        "number": episode.number,
        "recording": occlusion.recording,
        "stretch": occlusion.stretch,
        "start_s": occlusion.start_s or 0.0,
        "end_s": min(ends_s, default=None),
        "control_recording": control.recording if control else None,
        "control_stretch": control.stretch if control else None,
        # STAFF III's event files put an inflation at the very start on sample 1.
        "may_start_earlier": (occlusion.start_s or 0.0) <= 0.01,
    }


def _notices(
    job: Job, scope: Scope, failures: Mapping[str, str], timed: pl.DataFrame
) -> dict[str, pl.DataFrame]:
    def excluded(s: Stretch, reason: str, detail: str) -> tuple[Any, ...]:
        return s.recording, None, s.start_s, s.end_s, "study", reason, detail

    exclusions: list[tuple[Any, ...]] = [
        (name, None, None, None, "study", "failed", reason)
        for name, reason in sorted(failures.items())
    ]
    exclusions += [excluded(s, "review", c.reason) for s, c in scope.reviewed_out.items()]
    warnings: list[tuple[Any, ...]] = [(None, "job", message) for message in job.warnings]
    late = timed.filter(pl.max_horizontal("start_s", "end_s") >= pl.col("duration_s"))
    for s, duration_s in zip(Columns(Stretch, late), late["duration_s"], strict=True):
        if s.start_s and s.start_s >= duration_s:
            detail = f"The {s.phase} starts at {s.start_s:g} s; the recording has {duration_s:g} s."
            exclusions.append(excluded(s, "outside_recording", detail))
        elif s.end_s and s.end_s > duration_s + END_TOLERANCE_S:
            message = (
                f"The {s.phase} ends at {s.end_s:g} s, after the recording does. "
                f"It was cut at {duration_s:g} s."
            )
            warnings.append((s.recording, "stretch", message))
    return {
        EXCLUSIONS.name: pl.DataFrame(exclusions, EXCLUSIONS.schema, orient="row"),
        WARNINGS.name: pl.DataFrame(warnings, WARNINGS.schema, orient="row"),
    }
