"""Fills the covariates ``age`` and ``sex`` from the recordings' headers. The manifest wins."""

from dataclasses import replace

import polars as pl

from cohort.sources.signals.headers import sex_of
from cohort.study import Job

FROM_HEADERS = ("age", "sex")


def with_header_covariates(job: Job, done: pl.DataFrame) -> Job:
    stating = done["recording", *FROM_HEADERS].filter(
        pl.any_horizontal(pl.col(*FROM_HEADERS).is_not_null())
    )
    rows = job.stretch_rows["recording", "patient"]
    rows = rows.join(stating, on="recording", how="left", maintain_order="left")
    columns = {} if job.covariates is None else job.covariates.to_dict()
    names = {name.casefold(): name for name in columns}
    for key in FROM_HEADERS:
        stated = rows[key]
        if stated.count():
            name = names.get(key, key)
            given = columns.get(name)
            if given is None or not given.count():
                columns[name] = stated
                continue
            # A value typed once for a patient holds for all of their rows.
            patients = rows["patient"]
            is_typed = patients.is_in(patients.filter(given.is_not_null()).implode())
            columns[name] = _filled(given, stated.set(is_typed, None))
    return replace(job, covariates=pl.DataFrame(columns)) if columns else job


def _filled(given: pl.Series, stated: pl.Series) -> pl.Series:
    """Fill empty cells, in the manifest's own spelling. Codes such as 0 and 1 are left alone."""
    if stated.dtype != pl.String:
        return given.fill_null(stated) if given.dtype.is_numeric() else given
    spellings = {sex_of(str(value)): value for value in given.drop_nulls().unique().sort()}
    return given if None in spellings else given.fill_null(stated.replace(spellings))
