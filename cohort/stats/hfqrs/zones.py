"""Guillem's three group tables, for any groups and zones of leads."""

from collections.abc import Iterable
from statistics import fmean, stdev
from typing import Any

import numpy as np
import polars as pl

from cohort.errors import suggestion
from cohort.leads import ORTHOGONAL, STANDARD
from cohort.stats.declare import CohortInputs, CohortStatistic
from cohort.stats.hfqrs.rest_values import RestValues
from cohort.stats.inference.intervals import divide
from cohort.stats.inference.p_values import Sample, welch_p
from cohort.stats.inference.spread import QUARTILES, quartiles, spread
from cohort.stats.results import no_rows
from cohort.tables.declare import Table
from cohort.tables.hfqrs import RAZ, RAZ_AMPLITUDES, RAZ_GROUPS, RAZ_WIDE_GROUPS
from cohort.tables.study import ELECTRODES, EXCLUSIONS

ALL = "all"
#: These only repeat other leads, so they would count a zone twice.
REPEATED_LEADS = ("-aVR", *ORTHOGONAL)
#: The zones of a cohort without zones of its own.
STANDARD_ZONES = {
    "standard": STANDARD,
    "anterior": ("V1", "V2", "V3", "V4"),
    "inferior": ("II", "III", "aVF"),
    "lateral": ("I", "aVL", "V5", "V6"),
}
REFERENCE_NAMES = ("control", "controls", "healthy", "normal")

Row = dict[str, Any]


def _millionths(values: pl.Expr) -> pl.Expr:
    """Scale to integers, whose sum does not depend on the order of the rows."""
    return (values * 1e6).round().cast(pl.Int128)


def _summary(values: pl.Expr, name: str) -> list[pl.Expr]:
    """Return the mean and sample SD of the values that are not null."""
    whole, n = _millionths(values), values.count().cast(pl.Int128)
    spread = (n * (whole * whole).sum() - whole.sum() * whole.sum()).cast(pl.Float64)
    mean = whole.sum().cast(pl.Float64) / n.cast(pl.Float64) / 1e6
    sd = (spread / (n * (n - 1)).cast(pl.Float64)).sqrt() / 1e6
    return [
        mean.fill_nan(None).alias(name.format("mean")),
        sd.fill_nan(None).alias(name.format("sd")),
    ]


def _zones(electrodes: pl.LazyFrame, leads: list[str]) -> dict[str, list[str]]:
    """Return each zone's leads, of those that were measured."""
    named: dict[str, list[str]] = {}
    layout = electrodes.select("zone", "lead").drop_nulls().unique().sort("zone", "lead")
    for zone, lead in layout.collect().iter_rows():
        named.setdefault(zone, []).append(lead)
    by_folded = {lead.casefold(): lead for lead in leads}
    zones = {ALL: [lead for lead in leads if lead not in REPEATED_LEADS]}
    for zone, members in (named or STANDARD_ZONES).items():
        found = [by_folded[lead.casefold()] for lead in members if lead.casefold() in by_folded]
        if zone.casefold() != ALL and (found or named):
            zones[zone] = list(dict.fromkeys(found))
    return zones


def _reference(groups: list[str | None], wanted: str) -> tuple[str | None, list[Row]]:
    """Return the reference group, or why there is none."""
    named = {group.casefold(): group for group in groups if group}
    for name in (wanted.casefold(),) if wanted else REFERENCE_NAMES:
        if name in named:
            return named[name], []
    if not wanted and len(groups) < 2:
        return None, []
    why = f"no measured group is {wanted!r}" if wanted else "set raz.reference_group"
    hint = suggestion(wanted, named.values()) if named else "The manifest names no groups."
    detail = f"Groups at rest are not compared: {why}. {hint}"
    return None, [{"reason": "no_reference_group", "detail": detail}]


def _pairs(rows: list[Row], key: str, reference: str | None) -> list[tuple[Row, Row]]:
    """Pair each other group's rows with the reference group's row for the same lead or zone."""
    theirs = {row[key]: row for row in rows if reference and row["group"] == reference}
    return [(r, theirs[r[key]]) for r in rows if r["group"] != reference and r[key] in theirs]


def _compare_amplitudes(rows: list[Row], reference: str | None) -> None:
    for own, theirs in _pairs(rows, "lead", reference):
        own["reduction_uv"] = theirs["hfqrs_mean_uv"] - own["hfqrs_mean_uv"]
        own["p_value"] = welch_p(
            *(Sample(r["n_patients"], r["hfqrs_mean_uv"], r["hfqrs_sd_uv"]) for r in (own, theirs))
        )


def _compare_counts(rows: list[Row], reference: str | None) -> None:
    for own, theirs in _pairs(rows, "zone", reference):
        from scipy.stats import fisher_exact

        counts = [[r["n_with"], r["n_patients"] - r["n_with"]] for r in (own, theirs)]
        own["p_with"] = float(fisher_exact(counts).pvalue)
        own["p_leads"] = welch_p(
            *(Sample(r["n_with"], r["leads_mean"], r["leads_sd"]) for r in (own, theirs))
        )


def _by_patient(values: RestValues, leads: list[str]) -> pl.DataFrame:
    """Count each patient's leads with a reduced amplitude zone, in one zone of leads."""
    sums = np.zeros((4, values.stretches.height))
    for lead in leads:
        hfqrs_uv, raz, wide, width_ms = values.of(lead)
        for total, own in zip(sums, (~np.isnan(hfqrs_uv), raz, wide, width_ms * wide), strict=True):
            total += np.nan_to_num(own)
    counts = dict(zip(("measured", "raz", "wide"), sums[:3].astype(np.uint32), strict=True))
    width_ms = pl.Series(divide(sums[3], sums[2]), nan_to_null=True)
    rows = values.stretches["patient", "group"].with_columns(**counts, width_ms=width_ms)
    return rows.filter(pl.col("measured") > 0)


def _counts(patients: pl.DataFrame, flag: str, zone: str, *more: pl.Expr) -> list[Row]:
    has = pl.col(flag) > 0
    counted = patients.group_by("group").agg(
        *_summary(pl.when(has).then(flag), "leads_{}"),
        *more,
        n_patients=pl.len(),
        n_with=has.sum(),
        percent_with=100 * has.mean(),
        n_leads_measured=pl.col("measured").sum(),
        n_leads_with=pl.col(flag).sum(),
        leads_measured_min=pl.col("measured").min(),
        leads_measured_max=pl.col("measured").max(),
        **{
            f"leads_{part}": pl.col(flag).filter(has).quantile(share, "linear")
            for part, share in QUARTILES.items()
        },
    )
    return counted.with_columns(zone=pl.lit(zone)).to_dicts()


def _add_reductions(rows: list[Row], amplitudes: list[Row], zones: dict[str, list[str]]) -> None:
    known = {(r["group"], r["lead"]): r["reduction_uv"] for r in amplitudes if "reduction_uv" in r}
    for row in rows:
        keys = ((row["group"], lead) for lead in zones[row["zone"]])
        reductions_uv = [known[key] for key in keys if key in known]
        row["reduction_mean_uv"] = fmean(reductions_uv) if reductions_uv else None
        row["reduction_sd_uv"] = stdev(reductions_uv) if len(reductions_uv) > 1 else None
        row |= quartiles(np.array(reductions_uv), "reduction", "_uv")


def _add_spread(rows: list[Row], values: pl.DataFrame, stem: str, suffix: str) -> list[Row]:
    """Add the spread of the patients' values, in the column ``{stem}{suffix}``, to each row."""
    name = stem + suffix
    parts = values["group", "patient", name].drop_nulls(name).partition_by("group", as_dict=True)
    for row in rows:
        if (own := parts.get((row["group"],))) is not None:
            row |= spread(own[name].to_numpy(), own["patient"], stem, suffix)
    return rows


def _amplitudes(values: RestValues, lead: str) -> list[Row]:
    rows = values.amplitudes(lead)
    summary = _summary(pl.col("hfqrs_uv"), "hfqrs_{}_uv")
    found = rows.group_by("group").agg(*summary, n_patients=pl.len())
    return _add_spread(found.with_columns(lead=pl.lit(lead)).to_dicts(), rows, "hfqrs", "_uv")


def _by_group(rows: Iterable[Row]) -> list[Row]:
    return sorted(rows, key=lambda row: (row["group"] is None, row["group"] or ""))


def raz_statistics(inputs: CohortInputs) -> dict[Table, pl.DataFrame]:
    values = RestValues(inputs.pieces)
    if not values.leads:
        detail = "No group tables at rest: no lead of any recording has an HF-QRS template."
        return no_rows("no_templates", detail)
    amplitudes = _by_group(row for lead in values.leads for row in _amplitudes(values, lead))
    groups = list(dict.fromkeys(row["group"] for row in amplitudes))
    reference, exclusions = _reference(groups, inputs.settings.raz.reference_group)
    zones = _zones(inputs.table(ELECTRODES.name), values.leads)
    exclusions += [
        {"reason": "empty_zone", "detail": f"No lead of the zone {zone!r} was measured."}
        for zone, members in zones.items()
        if not members
    ]

    with_zone, with_wide = [], []
    for zone, members in zones.items():
        patients = _by_patient(values, members)
        with_zone += _counts(patients, "raz", zone)
        counted = _counts(patients, "wide", zone, *_summary(pl.col("width_ms"), "width_{}_ms"))
        with_wide += _add_spread(counted, patients, "width", "_ms")
    with_zone, with_wide = _by_group(with_zone), _by_group(with_wide)
    _compare_amplitudes(amplitudes, reference)
    _compare_counts(with_zone, reference)
    _compare_counts(with_wide, reference)
    _add_reductions(with_zone, amplitudes, zones)
    return {
        RAZ_AMPLITUDES: RAZ_AMPLITUDES.from_rows(amplitudes),
        RAZ_GROUPS: RAZ_GROUPS.from_rows(with_zone),
        RAZ_WIDE_GROUPS: RAZ_WIDE_GROUPS.from_rows(with_wide),
        EXCLUSIONS: EXCLUSIONS.from_rows(exclusions),
    }


RAZ_STATISTIC = CohortStatistic(
    "raz_groups",
    2,
    raz_statistics,
    (RAZ_AMPLITUDES, RAZ_GROUPS, RAZ_WIDE_GROUPS),
    reads=(RAZ,),
    settings=("raz.reference_group",),
)
