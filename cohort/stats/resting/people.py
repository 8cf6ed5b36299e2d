"""Each stretch's sex and age, from the manifest's columns."""

import math
import re
from numbers import Real

import polars as pl

from cohort.errors import JobError, some_of
from cohort.settings.resting import FindingSettings
from cohort.stats.declare import CohortInputs
from cohort.stats.designs.manifest import MISSING_TEXTS, STRETCH_KEYS
from cohort.tables.study import STRETCHES

#: Years, also as archives write them for the very old: 90+ or >89.
_AGE = re.compile(r"[>≥]? ?(\d+(?:[.,]\d+)?) ?(\+|y|years?)?", re.ASCII)
_UNKNOWN = (*MISSING_TEXTS, "unknown", "u", "?", "-", "other")


def people(inputs: CohortInputs) -> tuple[pl.DataFrame, list[dict[str, str]]]:
    """Return ``is_male`` and ``age_years`` by stretch, and warnings about cells not understood."""
    settings, warnings = inputs.settings.findings, list[dict[str, str]]()
    by_name = {name.casefold(): name for name in reversed(inputs.covariates)}
    asked = {settings.sex_column.casefold(), settings.age_column.casefold()} & by_name.keys()
    read_columns = (pl.selectors.by_name(by_name[name]) for name in asked)
    rows = inputs.table(STRETCHES.name).select(*STRETCH_KEYS, "patient", *read_columns).collect()
    sexes, columns = _sexes(settings), {}
    for name, key, read, advice in (
        (
            "is_male",
            "sex_column",
            sexes.get,
            "List its codes in findings.male and findings.female.",
        ),
        ("age_years", "age_column", _years, "Give ages in years, as numbers."),
    ):
        wanted = getattr(settings, key)
        if wanted.casefold() not in by_name:
            columns[name] = pl.lit(None, pl.Float32)
            if wanted != getattr(FindingSettings, key):
                message = f"findings.{key} names {wanted!r}, which is no column of the manifest."
                warnings.append({"check": "findings", "message": message})
            continue
        cells = rows[by_name[wanted.casefold()]]
        distinct = cells.drop_nulls().unique()
        texts = distinct.cast(pl.String).str.to_lowercase().str.strip_chars().str.strip_suffix(".0")
        values = {text: read(text) for text in texts}
        numbers = pl.Series([values[text] for text in texts], dtype=pl.Float32)
        found = cells.replace_strict(distinct, numbers, default=None, return_dtype=pl.Float32)
        columns[name] = pl.lit(found)
        if odd := sorted(x[:40] for x in values if values[x] is None and x not in _UNKNOWN):
            message = (
                f"The findings take {some_of(map(repr, odd))} in the column {wanted!r} as unknown. "
                f"{advice}"
            )
            warnings.append({"check": "findings", "message": message})
    sex = pl.col("is_male")
    agreed = pl.when(sex.min() == sex.max()).then(sex.min()).over(pl.col("patient").rank("dense"))
    known = rows.select(*STRETCH_KEYS, "patient", **columns)
    if 0 < known["is_male"].null_count() < known.height:
        known = known.with_columns(sex.fill_null(agreed))
    return known.drop("patient"), warnings


def one_person(
    sex: str | None, age: float | None, settings: FindingSettings
) -> tuple[float, float]:
    """Return ``is_male`` and ``age_years`` from a caller's arguments, with NaN for unknown."""
    is_male = math.nan if sex is None else _sexes(settings).get(str(sex).strip().casefold())
    if is_male is None:
        raise JobError(f"sex must be 'male', 'female' or None, not {sex!r}.")
    if age is not None and (not isinstance(age, Real) or age < 0):
        raise JobError(f"age must be a number of years or None, not {age!r}.")
    return is_male, math.nan if age is None else float(age)


def _sexes(settings: FindingSettings) -> dict[str, float]:
    words = (1.0, settings.male), (0.0, settings.female)
    return {word.casefold(): is_male for is_male, own in words for word in own}


def _years(text: str) -> float | None:
    found = _AGE.fullmatch(text)
    return float(found[1].replace(",", ".")) if found else None
