"""Δ, σ and R of HF-QRS, in the leads that pass Pueyo's rejection rules."""

from collections.abc import Iterator

import numpy as np

from cohort.kernels.changes import running_trend
from cohort.kernels.medians import medians
from cohort.settings.hfqrs import HfqrsSettings
from cohort.stats.declare import EpisodeInputs, EpisodeStatistic, Side
from cohort.stats.occlusion.changes import (
    TIME_DECIMALS,
    TIME_TOLERANCE_S,
    SeriesStretch,
    series_changes,
)
from cohort.tables.declare import Table
from cohort.tables.hfqrs import HFQRS_INDEX
from cohort.tables.occlusion import CHANGES
from cohort.tables.rows import Rows
from cohort.tables.study import EXCLUSIONS


def _by_lead(side: Side | None) -> dict[str, tuple[float, float]]:
    """Return each lead's median noise and the time of its last value, NaN where it has none."""
    if side is None or not side.hfqrs.height:
        return {}
    series = side.averages
    sizes = np.diff(series.edges)
    is_row = np.arange(sizes.max(initial=1)) < sizes[:, None]
    noise_uv, time_s = np.full((2, *is_row.shape), np.nan)
    noise_uv[is_row] = series.values("noise_uv", normalise=False)
    has_value = ~np.isnan(series.values(HFQRS_INDEX.name, normalise=False))
    time_s[is_row] = np.where(has_value, series.time_s, np.nan)
    found = zip(medians(noise_uv).tolist(), np.fmax.reduce(time_s, axis=1).tolist(), strict=True)
    return dict(zip(series.leads, found, strict=True))


def rejections(
    occlusion: Side, control: Side | None, settings: HfqrsSettings
) -> Iterator[tuple[str, str, str]]:
    """Yield the lead, reason and detail of each rejection."""
    controls = _by_lead(control)
    for lead, (noise_uv, last_s) in _by_lead(occlusion).items():
        control_uv = controls.get(lead, (np.nan,))[0]
        noise = f"No HF-QRS change: the occlusion's noise is {noise_uv:.3f} µV"
        if noise_uv > settings.max_noise_uv:
            yield lead, "noise", f"{noise}; the limit is {settings.max_noise_uv:g}."
        elif abs(noise_uv - control_uv) > settings.max_noise_difference_uv:
            limit = f"they may differ by {settings.max_noise_difference_uv:g}"
            yield lead, "noise_mismatch", f"{noise} and the control's {control_uv:.3f}; {limit}."
        elif not last_s > occlusion.end_s - settings.final_s + TIME_TOLERANCE_S:
            detail = f"No HF-QRS change: no average in the last {settings.final_s:g} s."
            yield lead, "no_final_average", detail


def _without_lag(changes: Rows, occlusion: SeriesStretch) -> Rows:
    """Correct Δ and R for the lag of the exponential average.

    The first averages hold only recent beats and the later ones lag by the whole memory, so the
    mean time of the averaged beats at first advances by under a second per second.
    """
    series = occlusion.series.until(occlusion.end_s + TIME_TOLERANCE_S)
    has_value = ~np.isnan(series.values(HFQRS_INDEX.name, normalise=False))
    centre_s = np.where(has_value, series.values("centre_s", normalise=False), np.nan)
    elapsed_s = np.round(series.time_s - occlusion.start_s, TIME_DECIMALS)
    t_s = np.unique(changes["t_s"])
    beat_s_per_s = running_trend(elapsed_s, centre_s, series.edges, t_s + TIME_TOLERANCE_S)[
        0
    ].ravel()
    beat_s_per_s[~(beat_s_per_s > 0)] = np.nan
    corrected = {name: changes[name] / beat_s_per_s for name in ("delta", "ratio")}
    return changes.with_columns(**corrected)


def hfqrs_changes(inputs: EpisodeInputs) -> dict[Table, Rows]:
    occlusion, control, settings = inputs.occlusion, inputs.control, inputs.settings
    if not occlusion.hfqrs.height:  # an imported series
        return {}
    where = {"start_s": occlusion.start_s, "end_s": occlusion.end_s}
    if not occlusion.averages.has("noise_uv"):
        detail = "No HF-QRS change: the occlusion has no averaged beat in any lead."
        row = {**where, "reason": "no_final_average", "detail": detail}
        return {EXCLUSIONS: EXCLUSIONS.of_dicts([row])}

    rejected = {
        lead: {**where, "lead": lead, "reason": reason, "detail": detail}
        for lead, reason, detail in rejections(occlusion, control, settings.hfqrs)
    }
    is_accepted = np.array([lead not in rejected for lead in occlusion.averages.leads])
    if not is_accepted.any():
        return {EXCLUSIONS: EXCLUSIONS.of_dicts(rejected.values())}
    series = occlusion.averages.where(is_accepted.repeat(np.diff(occlusion.averages.edges)))
    accepted = SeriesStretch(series, occlusion.start_s, occlusion.end_s)
    found = series_changes(
        accepted,
        SeriesStretch(control.averages, control.start_s, control.end_s) if control else None,
        [HFQRS_INDEX.name],
        settings.changes,
        averaged=True,
    )
    changes, excluded = found[CHANGES], found[EXCLUSIONS]
    # The per-beat indices report a missing control already.
    others = [
        {**where, "lead": lead, "reason": reason, "detail": detail}
        for lead, reason, detail in zip(
            *(excluded[n] for n in ("lead", "reason", "detail")), strict=True
        )
        if lead not in rejected and reason != "no_control"
    ]
    return {
        CHANGES: _without_lag(changes, accepted) if settings.hfqrs.correct_lag else changes,
        EXCLUSIONS: EXCLUSIONS.of_dicts([*rejected.values(), *others]),
    }


HFQRS_CHANGES = EpisodeStatistic(
    "hfqrs_changes",
    1,
    hfqrs_changes,
    (CHANGES,),
    settings=(
        *("hfqrs.max_noise_uv", "hfqrs.max_noise_difference_uv"),
        *("hfqrs.final_s", "hfqrs.correct_lag"),
        "changes",
    ),
)
