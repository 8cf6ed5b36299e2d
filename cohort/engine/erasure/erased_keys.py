"""Hashes of erased ids, samples and paths, by which later runs leave those patients out."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import replace

import polars as pl

from cohort.errors import JobError
from cohort.lake.ingests import digest
from cohort.study import Columns, Job, Source, Stretch


def folded(patient: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", patient).casefold().split())


def exact_id_key(patient: str) -> str:
    """For an id that differs from another patient's only in letter case."""
    return digest("erased exactly", patient)


def id_key(patient: str) -> str:
    return digest("erased", folded(patient))


def samples_key(samples_hash: str) -> str:
    return digest("erased samples", samples_hash)


def path_key(url: str) -> str:
    return digest("erased path", url)


def reading_key(ingest_key: str) -> str:
    """For files that were found to hold erased samples, which need not be read again."""
    return digest("erased reading", ingest_key)


def is_erased(patient: str, erased_keys: Collection[str]) -> bool:
    # Older lakes hashed the id as it was typed.
    typed = {patient, folded(patient), patient.upper(), patient.title(), patient.capitalize()}
    keys = [exact_id_key(patient), *(digest("erased", spelling) for spelling in typed)]
    return any(key in erased_keys for key in keys)


def without_erased(job: Job, erased_keys: Collection[str], known: Collection[str] = ()) -> Job:
    """Leave out erased patients, and the recordings that are ``known`` to hold erased samples."""
    rows = job.stretch_rows
    patients = rows["patient"].unique() if erased_keys else rows["patient"].clear()
    by_id = [patient for patient in patients if is_erased(patient, erased_keys)]
    recordings = {*known, *rows.filter(pl.col("patient").is_in(by_id))["recording"]}
    if not recordings:
        return job
    stays = ~pl.col("recording").is_in(list(recordings))
    keep = rows.select(stays).to_series()
    if not keep.any():
        raise JobError("Every patient of this job was erased from the lake, so none is analysed.")
    stretches = rows.filter(keep)
    gone = set(patients.filter(~patients.is_in(stretches["patient"].implode())))
    mention = mention_of(gone, recordings)
    return replace(
        job,
        sources=Columns(Source, job.source_rows.filter(stays)),
        stretches=Columns(Stretch, stretches),
        covariates=None if job.covariates is None else job.covariates.filter(keep),
        corrections=tuple(
            c for c in job.corrections if c.patient not in gone and c.recording not in recordings
        ),
        tables={name: without_rows_of(rows, gone, recordings) for name, rows in job.tables.items()},
        warnings=(
            *(warning for warning in job.warnings if not mention.search(warning)),
            f"The source still holds {len(recordings)} of the recordings of patients who were "
            "erased from this lake. They were left out.",
        ),
    )


def without_rows_of(
    rows: pl.DataFrame, patients: Collection[str], recordings: Collection[str]
) -> pl.DataFrame:
    def among(column: str, names: Collection[str]) -> pl.Expr:
        return pl.col(column).is_in(list(names)).fill_null(False)

    for column, names in (("patient", patients), ("recording", recordings)):
        if names and column in rows.columns:
            rows = rows.filter(~among(column, names))
    if "control_recording" in rows.columns:
        stays = ~among("control_recording", recordings)
        rows = rows.with_columns(
            pl.when(stays).then(name) for name in ("control_recording", "control_stretch")
        )
    return rows


def mention_of(patients: Iterable[str], recordings: Collection[str] = ()) -> re.Pattern[str]:
    """Match these names as whole words, and numbered file names also without their folder."""
    file_names = (recording.rpartition("/")[2] for recording in recordings)
    names = {*patients, *recordings, *(name for name in file_names if re.search(r"\d", name))}
    # In another case, a short id such as A would be a common word.
    words = [f"(?{'i' if len(name) > 3 else ''}:{re.escape(name)})" for name in names]
    return re.compile(rf"(?<![^\W_])(?:{'|'.join(words) or '(?!)'})(?![^\W_])")
