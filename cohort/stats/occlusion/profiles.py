"""Lead profiles at the end of the occlusion, and Romero's Table 1."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cohort.settings.occlusion import GroupSettings
from cohort.stats.declare import CohortInputs, CohortStatistic
from cohort.stats.indices import profile_leads
from cohort.stats.inference.intervals import nan_mean
from cohort.stats.occlusion.selection import EndValues, end_values
from cohort.stats.occlusion.summary import summarise
from cohort.stats.results import no_rows, stacked
from cohort.tables.declare import Table
from cohort.tables.occlusion import CHANGES, PROFILES, REGIONS

LEADS_IN_REGION = 3


def lead_profiles(
    changes: pl.LazyFrame, settings: GroupSettings | None = None
) -> dict[Table, pl.DataFrame]:
    """Return ``profiles`` and ``regions``: each group's signed Δ and its |R| at the end.

    ``profiles`` gives them by lead, and ``regions`` is Romero's Table 1. There Δ and |R| are
    averaged over the region's leads within each episode, then over episodes, so the SD and the
    interval describe the spread between patients. The pooled row covers every episode and the
    papers' twelve leads.
    """
    settings = settings or GroupSettings()
    profiles: list[pl.DataFrame] = []
    regions: list[pl.DataFrame] = []
    for values in end_values(changes, settings):
        profiles += _profiles(values, settings)
        regions += _regions(values, settings)
    if not profiles:
        return no_rows("no_episodes", "No patient's first occlusion has a Δ (groups.episodes).")
    return {PROFILES: stacked(PROFILES, profiles), REGIONS: stacked(REGIONS, regions)}


def _profiles(values: EndValues, settings: GroupSettings) -> Iterator[pl.DataFrame]:
    for group, rows in values.groups().items():
        width = len(values.leads)
        names = {"group": [group] * width, "lead": values.leads, "index": [values.index] * width}
        delta, size = values.delta[rows], np.abs(values.ratio[rows])
        yield PROFILES.frame(names | summarise(delta, size, values.patients(rows), settings))


def _regions(values: EndValues, settings: GroupSettings) -> Iterator[pl.DataFrame]:
    regions = settings.region_leads()
    for group, rows in values.groups().items():
        measured = [values.leads[k] for k in np.flatnonzero(~np.isnan(values.delta[rows]).all(0))]
        by_folded = {lead.casefold(): lead for lead in measured}
        named = [lead.casefold() for lead in regions.get((group or "").casefold(), [])]
        leads = [by_folded[lead] for lead in named if lead in by_folded]
        about = {"group": group, "pooled": False, "leads_from_data": not leads}
        leads = leads or _most_sensitive(values, rows, profile_leads(measured or values.leads))
        yield _region(values, rows, leads, about, settings)
    about = {"group": None, "pooled": True, "leads_from_data": False}
    everyone = np.arange(values.patient.size)
    yield _region(values, everyone, profile_leads(values.leads), about, settings)


def _most_sensitive(values: EndValues, rows: NDArray[np.int64], leads: list[str]) -> list[str]:
    """Return the leads with the largest mean |R|, or mean |Δ| where there is no R at all."""
    cells = np.ix_(rows, values.columns(leads))
    size = np.abs(
        values.delta[cells] if np.isnan(values.ratio[cells]).all() else values.ratio[cells]
    )
    largest = np.argsort(-nan_mean(size, axis=0), kind="stable")[:LEADS_IN_REGION]
    return [leads[column] for column in sorted(largest)]


def _region(
    values: EndValues,
    rows: NDArray[np.int64],
    leads: list[str],
    about: dict[str, Any],
    settings: GroupSettings,
) -> pl.DataFrame:
    cells = np.ix_(rows, values.columns(leads))
    delta = nan_mean(values.delta[cells], axis=1)[:, None]
    size = nan_mean(np.abs(values.ratio[cells]), axis=1)[:, None]
    about = about | {"index": values.index, "leads": " ".join(leads)}
    summary = summarise(delta, size, values.patients(rows), settings)
    return REGIONS.frame({name: [value] for name, value in about.items()} | summary)


def _run(inputs: CohortInputs) -> dict[Table, pl.DataFrame]:
    return lead_profiles(inputs.stream(CHANGES.name), inputs.settings.groups)


LEAD_PROFILES = CohortStatistic(
    "profiles",
    2,
    _run,
    (PROFILES, REGIONS),
    reads=(CHANGES,),
    settings=("groups.episodes", "groups.confidence", "groups.regions"),
    own_indices=True,
)
