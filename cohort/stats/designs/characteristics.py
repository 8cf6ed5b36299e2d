"""The patients of each group, described by the manifest's columns: a paper's Table 1."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from cohort.errors import some_of
from cohort.stats.declare import CohortInputs, CohortStatistic, Tables
from cohort.stats.designs.manifest import measured_stretches, reference_of
from cohort.stats.designs.questions import MAX_COMPARED
from cohort.stats.inference.p_values import Sample, welch_p
from cohort.tables.designs import CHARACTERISTICS, LEVELS
from cohort.tables.study import EXCLUSIONS, STRETCHES

#: Only this many groups get rows of their own: those with the most patients.
MAX_GROUPS = 50

Row = dict[str, Any]


def describe_groups(inputs: CohortInputs) -> Tables:
    """Each patient counts once in each of their groups, with their first value of each column."""
    groups = inputs.stream(STRETCHES.name).select(pl.col("group").count()).collect().item()
    if not (groups or inputs.covariates):
        return {}
    stretches = measured_stretches(inputs, inputs.covariates)
    if stretches.is_empty():
        return {}
    everyone, members = _patients(stretches, inputs.covariates, inputs.settings.design.phases)
    del stretches
    sizes = members.group_by("group").len().sort("len", "group", descending=[True, False])
    named = sorted(sizes["group"].drop_nulls().head(MAX_GROUPS), key=str.casefold)
    reference = None
    if named:
        reference = reference_of("group", named, inputs.settings.groups.reference).value
        named.sort(key=lambda group: group != reference)
    shown = [*named, *[None] * (bool(named) and sizes["group"].has_nulls())]
    patients = {group: members.filter(pl.col("group").eq_missing(group)) for group in shown}

    variables = [name for name in inputs.covariates if _is_characteristic(everyone[name])]
    categories = {n: sorted(everyone[n].drop_nulls().unique()) for n in variables}
    rows = [row | {"pooled": True} for row in _describe(everyone, None, categories)]
    for group, own in patients.items():
        other = patients[reference] if group not in (None, reference) else None
        about = {"group": group, "pooled": False, "reference": None if other is None else reference}
        rows += [row | about for row in _describe(own, other, categories)]
    return {
        CHARACTERISTICS: CHARACTERISTICS.from_rows(rows),
        EXCLUSIONS: EXCLUSIONS.from_rows(_notes(inputs.covariates, variables, sizes["group"])),
    }


def _patients(
    stretches: pl.DataFrame, covariates: Sequence[str], phases: Sequence[str]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return a row for each patient, and one for each patient and group. Patients are numbers."""
    if phases:  # the baseline first
        stretches = stretches.sort(pl.col("phase") != phases[0], maintain_order=True)
    named = map(pl.selectors.by_name, dict.fromkeys(("group", *covariates)))
    stretches = stretches.select(pl.col("patient").rank("dense"), *named)
    if stretches["patient"].max() == stretches.height:
        return stretches, stretches
    firsts = [pl.col(name).first(ignore_nulls=True) for name in covariates]
    everyone = stretches.group_by("patient", maintain_order=True).agg(firsts)
    members = stretches.group_by("patient", "group", maintain_order=True).agg(firsts)
    # A row without a group counts only for a patient who has none.
    has_group = pl.col("group").is_not_null()
    return everyone, members.filter(has_group | ~has_group.any().over("patient"))


def _is_characteristic(values: pl.Series) -> bool:
    """Names, dates and notes are text with many values, and describe no group."""
    return values.dtype.is_numeric() or values.drop_nulls().n_unique() <= MAX_COMPARED


def _describe(
    patients: pl.DataFrame, reference: pl.DataFrame | None, categories: dict[str, list[Any]]
) -> Iterator[Row]:
    size = {"n_patients": patients.height}
    yield size
    is_tested = (
        reference is not None and not np.isin(patients["patient"], reference["patient"]).any()
    )
    for name, its_categories in categories.items():
        own = patients[name].drop_nulls()
        other = own.clear() if reference is None else reference[name].drop_nulls()
        about = size | {"variable": name, "n_missing": patients.height - own.len()}
        if own.dtype.is_numeric():
            found = [_of_numbers(own, other)]
        else:
            found = [_of_category(own, other, value) for value in its_categories]
        for row in found or [{}]:
            yield about | row | ({} if is_tested else {"p_value": None})


def _of_numbers(own: pl.Series, other: pl.Series) -> Row:
    if own.is_empty():
        return {}
    a, b = Sample.of(own.to_numpy()), Sample.of(other.to_numpy())
    q1, median, q3 = np.quantile(own.to_numpy(), (0.25, 0.5, 0.75))
    row = {"mean": a.mean, "sd": a.sd, "median": median, "q1": q1, "q3": q3}
    if a.mean is None or b.mean is None or a.sd is None or b.sd is None:
        return row
    return row | _compared(a.mean - b.mean, a.sd**2, b.sd**2, welch_p(a, b))


def _of_category(own: pl.Series, other: pl.Series, value: str) -> Row:
    count, other_count = (int((values == value).sum()) for values in (own, other))
    row = {"value": value, "count": count, "percent": 100 * count / own.len() if len(own) else None}
    if own.is_empty() or other.is_empty():
        return row
    from scipy.stats import fisher_exact

    counts = [[count, own.len() - count], [other_count, other.len() - other_count]]
    a, b = count / own.len(), other_count / other.len()
    return row | _compared(a - b, a * (1 - a), b * (1 - b), float(fisher_exact(counts).pvalue))


def _compared(difference: float, variance: float, other_variance: float, p: float | None) -> Row:
    sd = math.sqrt((variance + other_variance) / 2)
    return {"standardised": difference / sd if sd else None, "p_value": p}


def _notes(columns: Sequence[str], variables: Sequence[str], groups: pl.Series) -> Iterator[Row]:
    if skipped := [name for name in columns if name not in variables]:
        detail = f"Not described, as text with over {MAX_COMPARED} values: {some_of(skipped)}."
        yield {"reason": "too_many_categories", "detail": detail}
    if groups.count() > MAX_GROUPS:
        detail = f"Only the {MAX_GROUPS} largest of {groups.count():,} groups are described."
        yield {"reason": "small_groups", "detail": detail}


GROUP_CHARACTERISTICS = CohortStatistic(
    "characteristics",
    1,
    describe_groups,
    (CHARACTERISTICS,),
    reads=(LEVELS,),
    settings=("design.phases", "groups.episodes", "groups.reference"),
)
