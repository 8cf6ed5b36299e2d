"""Alcaine's tables and the coherence of each group, with every patient counted once."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import polars as pl

from cohort.stats.declare import CohortInputs, CohortStatistic
from cohort.stats.inference.p_values import Sample, signed_rank_p
from cohort.stats.inference.spread import spread
from cohort.stats.results import no_rows
from cohort.tables.declare import Table
from cohort.tables.modulation import (
    MODULATION,
    MODULATION_GROUPS,
    MODULATION_TESTS,
    SERIES_NAMES,
    SPECTRAL_INDICES,
)
from cohort.tables.study import EPISODES, STRETCHES

#: The paper's table, and the two values that are paired, each as a series and an index.
COMPARISONS = (
    (1, "downslope", "p_mb", "upslope", "p_mb"),
    (1, "downslope", "p_hf", "upslope", "p_hf"),
    (1, "downslope", "hf_mb_ratio", "upslope", "hf_mb_ratio"),
    (2, "hrv", "p_mb", "hrv", "p_hf"),
    (3, "upslope", "hf_mb_ratio", "hrv", "hf_mb_ratio"),
    (3, "downslope", "hf_mb_ratio", "hrv", "hf_mb_ratio"),
    (3, "downslope", "alpha", "upslope", "alpha"),
)

_INDICES = tuple(index.name for index in SPECTRAL_INDICES)
_VALUES = (*_INDICES, "coherence_max", "coherence_threshold")
_STRETCH = ("recording", "stretch")


def modulation_statistics(inputs: CohortInputs) -> dict[Table, pl.DataFrame]:
    """Average each series' indices, and test Alcaine's pairs, for all patients and each group."""
    measured = inputs.stream(MODULATION.name).select("p_mb").drop_nulls().head(1)
    if measured.collect(engine="streaming").is_empty():
        detail = "No control or rest stretch is long and clean enough for both band powers."
        return no_rows("too_short", detail)
    summaries, tests = [], []
    for identity, own in _groups(patient_rows(inputs.stream)):
        by_series = {name: own.filter(own["series"] == name) for name in SERIES_NAMES}
        summaries += [
            identity | {"series": name} | _summary(part, inputs.settings.modulation.lead)
            for name, part in by_series.items()
        ]
        tests += [identity | _paired_test(by_series, *comparison) for comparison in COMPARISONS]
    return {
        MODULATION_GROUPS: MODULATION_GROUPS.from_rows(summaries),
        MODULATION_TESTS: MODULATION_TESTS.from_rows(tests),
    }


def patient_rows(table: Callable[[str], pl.LazyFrame]) -> pl.DataFrame:
    """Return the three ``modulation`` rows of one stretch for each patient, sorted by patient.

    The stretch is the one with most of its values measured. Among equals it is the control of the
    patient's first occlusion, else a control, else the first by name. A control takes that
    occlusion's group; an empty group is filled from the patient's other stretches.
    """
    modulation = table(MODULATION.name)
    first_episodes = table(EPISODES.name).filter(pl.col("number") == 1)
    first_episodes = first_episodes.select(
        "patient", "control_recording", "control_stretch", episode_group="group"
    )
    with_bands = modulation.filter(pl.col("p_mb").is_not_null())
    other_groups = (
        table(STRETCHES.name)
        .select("patient", *_STRETCH, other_group="group")
        .drop_nulls("other_group")
        .join(with_bands.select("patient"), "patient", "semi")
        .group_by("patient")
        .agg(pl.col("other_group").sort_by(_STRETCH).first())
    )
    measured = pl.sum_horizontal(pl.col("p_mb", "coherence_max").is_not_null())
    is_control = pl.col("phase") == "control"
    is_paired = pl.col("recording").eq_missing(pl.col("control_recording"))
    is_paired &= pl.col("stretch").eq_missing(pl.col("control_stretch"))
    chosen = (
        with_bands.group_by("patient", *_STRETCH, "phase", "group")
        .agg(measured=measured.sum())
        .join(first_episodes, "patient", "left")
        .join(other_groups, "patient", "left")
        .sort("measured", is_paired, is_control, *_STRETCH, descending=[True] * 3 + [False] * 2)
        .unique("patient", keep="first", maintain_order=True)
        .select(
            "patient",
            *_STRETCH,
            group=pl.coalesce(
                pl.when(is_control).then("episode_group"), "group", "episode_group", "other_group"
            ),
        )
    )
    values = modulation.select(*_STRETCH, "series", "lead", *_VALUES)
    return values.join(chosen, _STRETCH).collect(engine="streaming").sort("patient", "series")


def _groups(rows: pl.DataFrame) -> Iterator[tuple[dict[str, Any], pl.DataFrame]]:
    yield {"pooled": True, "group": None}, rows
    by_group = rows.sort("group", nulls_last=True, maintain_order=True)
    for (group,), own in by_group.partition_by("group", as_dict=True).items():
        yield {"pooled": False, "group": group}, own


def _summary(rows: pl.DataFrame, wanted_lead: str) -> dict[str, Any]:
    # Only patients with both bands count, so that a row's means describe the same people.
    rows = rows.drop_nulls("p_mb")
    other_lead = rows["lead"].str.to_lowercase() != wanted_lead.lower()
    summary: dict[str, Any] = {"n_patients": rows.height, "n_other_lead": other_lead.sum()}
    for index in _INDICES:
        _, summary[f"{index}_mean"], summary[f"{index}_sd"] = Sample.of(rows[index].to_numpy())
        summary |= spread(rows[index].to_numpy(), rows["patient"], index)
    rows = rows.drop_nulls("coherence_max")
    coherence, threshold = rows["coherence_max"].to_numpy(), rows["coherence_threshold"].to_numpy()
    summary["n_coherence"] = rows.height
    _, summary["coherence_mean"], summary["coherence_sd"] = Sample.of(coherence)
    summary |= spread(coherence, rows["patient"], "coherence")
    summary["coherence_threshold_mean"] = Sample.of(threshold).mean
    summary["share_above_chance"] = Sample.of((coherence > threshold).astype(np.float64)).mean
    return summary


def _paired_test(
    by_series: dict[str, pl.DataFrame],
    paper_table: int,
    series_a: str,
    index_a: str,
    series_b: str,
    index_b: str,
) -> dict[str, Any]:
    differences = by_series[series_a][index_a].to_numpy() - by_series[series_b][index_b].to_numpy()
    differences = differences[~np.isnan(differences)]
    return {
        "paper_table": paper_table,
        "series_a": series_a,
        "index_a": index_a,
        "series_b": series_b,
        "index_b": index_b,
        "n_patients": differences.size,
        "median_difference": np.median(differences) if differences.size else None,
        "p_value": signed_rank_p(differences),
    }


MODULATION_STATISTIC = CohortStatistic(
    "modulation_groups",
    2,
    modulation_statistics,
    (MODULATION_GROUPS, MODULATION_TESTS),
    reads=(MODULATION,),
    settings=("modulation.lead",),
)
