"""What of a job is analysed, once a reviewer's exclusions are taken out."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace

import polars as pl

from cohort.engine.subjects import Subjects
from cohort.errors import JobError, suggestion
from cohort.phases import OCCLUSION
from cohort.study import Columns, Correction, Episode, Job, Stretch, pair_episodes

MAX_SUGGESTED = 50


@dataclass(frozen=True)
class Scope:
    subjects: Subjects
    """Sorted by recording, which keeps a patient's recordings together in files."""
    episodes: list[Episode]
    reviewed_out: dict[Stretch, Correction]


def scope_of(job: Job) -> Scope:
    entire = {(c.patient, c.recording): c for c in job.corrections if c.excludes_entirely}
    stretches, patient = job.stretch_rows, pl.col("patient")
    is_named = patient.is_in([who for who, _ in entire if who])
    is_named |= pl.col("recording").is_in([name for _, name in entire if name])
    named = stretches.with_row_index().filter(is_named)
    out = {
        row: (s, correction)
        for row, s in zip(named["index"], Columns(Stretch, named), strict=True)
        for whom in ((s.patient, None), (None, s.recording), (s.patient, s.recording))
        if (correction := entire.get(whom))
    }
    reviewed_out = dict(out.values())
    corrections: dict[str, list[Correction]] = defaultdict(list)
    for correction in job.corrections:
        if correction.recording and correction.reaches_analyses:
            corrections[correction.recording].append(correction)
    by_recording = {name: tuple(own) for name, own in corrections.items()}
    # Pair first, so that an exclusion neither renumbers episodes nor swaps in another control.
    episodes = [
        replace(episode, control=None) if episode.control in reviewed_out else episode
        for episode in pair_episodes(Columns(Stretch, _around_occlusions(stretches)))
        if episode.occlusion not in reviewed_out
    ]
    return Scope(_subjects(job, list(out), by_recording), episodes, reviewed_out)


def _subjects(
    job: Job, rows_out: list[int], corrections: dict[str, tuple[Correction, ...]]
) -> Subjects:
    def in_order(rows: pl.DataFrame) -> pl.DataFrame:  # most are, and then need no copy
        return (
            rows if rows["recording"].is_sorted() else rows.sort("recording", maintain_order=True)
        )

    stretches = job.stretch_rows.with_columns(is_kept=~pl.int_range(pl.len()).is_in(rows_out))
    stretches = in_order(stretches)
    is_kept = pl.col("is_kept").cast(pl.Int64)
    starts = stretches.select("recording", "patient", first=is_kept.cum_sum() - is_kept)
    starts = starts.filter(pl.col("recording").ne_missing(pl.col("recording").shift()))
    following = pl.col("first").shift(-1, fill_value=stretches["is_kept"].sum())
    starts = starts.with_columns(n_stretches=following - pl.col("first"))
    sources = in_order(job.source_rows)
    if not sources["recording"].equals(starts["recording"]):
        raise JobError("The job's stretches must name each of its sources, and no other.")
    kept = stretches.filter("is_kept").drop("is_kept")
    return Subjects(sources.hstack(starts.drop("recording")), kept, corrections)


def _around_occlusions(stretches: pl.DataFrame) -> pl.DataFrame:
    """Return the stretches that pairing looks at, in their order."""
    occlusions = stretches.filter(phase=OCCLUSION)
    shared = (pl.col(name).is_in(occlusions[name].implode()) for name in ("patient", "recording"))
    return stretches.filter(pl.any_horizontal(shared))


def check_columns(job: Job, awaited: Collection[str] = ()) -> None:
    """Refuse a setting that names a manifest column, or a value of one, which is not there.

    The ``awaited`` columns may yet be filled from the recordings' headers.
    """
    settings = job.settings.groups
    columns = {"group": job.stretch_rows["group"]}
    columns |= {} if job.covariates is None else job.covariates.to_dict()
    for key in ("compare_by", "adjust_for"):
        for name in (name for name in getattr(settings, key) if name not in {*columns, *awaited}):
            raise JobError(
                f"groups.{key} names {name!r}, which is not a column of the manifest. "
                f"{suggestion(name, columns)}"
            )
    if set(awaited).intersection(settings.compare_by):
        return
    compared = [
        name for name in ("group", *settings.compare_by) if columns[name].dtype == pl.String
    ]
    for entry in settings.reference:
        name, equals, value = map(str.strip, entry.partition("="))
        named, value = ([name], value) if equals and name in compared else (compared, entry)
        values = sorted({text for each in named for text in columns[each].drop_nulls().unique()})
        if value.casefold() not in map(str.casefold, values):
            hint = suggestion(value, values[:MAX_SUGGESTED]) if values else "They are empty."
            raise JobError(
                f"groups.reference names {value!r}, which is no value of {' or '.join(named)}. "
                f"{hint}"
            )
