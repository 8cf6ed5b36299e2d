"""How much of the judged time lay in ischemic episodes."""

from collections.abc import Sequence

import numpy as np

from cohort.analyses.declare import Row
from cohort.analyses.st.lead_episodes import LeadEpisodes
from cohort.analyses.st.trend import STEP_S
from cohort.kernels.arrays import Doubles
from cohort.kernels.spans import Spans, overlaps, union
from cohort.tables.declare import Table
from cohort.tables.rows import Rows
from cohort.tables.st_episodes import (
    ISCHEMIC,
    RATE_RELATED,
    RATES,
    ST_BURDEN,
    ST_MINUTES,
    TOTALS,
)

STEPS_A_MINUTE = round(60 / STEP_S)


def burden_tables(leads: list[LeadEpisodes], episodes: list[Row]) -> dict[Table, Rows]:
    """Return ``st_burden`` and ``st_minutes``, given the rows of ``st_episodes``."""
    rows = []
    for lead in leads:
        own = [row for row in episodes if row["lead"] == lead.beats.lead]
        rows.append({"lead": lead.beats.lead} | _row(_by_step([lead], own), own))
    steps, grid = _by_step(leads, episodes), leads[0].beats.grid
    firsts = np.arange(0, grid.size, STEPS_A_MINUTE)
    minutes = dict(zip(TOTALS, np.add.reduceat(steps, firsts, axis=1), strict=True))
    minutes["n_episodes"] = minutes["n_episodes"].astype(np.int32)
    return {
        ST_BURDEN: ST_BURDEN.of_dicts([_row(steps, episodes), *rows]),
        ST_MINUTES: ST_MINUTES.of_columns({"start_s": grid.start_s + STEP_S * firsts, **minutes}),
    }


def _spans(episodes: Sequence[Row], kind: str, lead: str | None = None) -> Spans:
    own = [row for row in episodes if row["kind"] == kind and lead in (None, row["lead"])]
    return union([np.array([(row["start_s"], row["end_s"]) for row in own])])


def _by_step(leads: list[LeadEpisodes], episodes: list[Row]) -> Doubles:
    """Return (total, step): what each step adds to each of ``TOTALS``, over these leads."""
    grid = leads[0].beats.grid
    is_judged, size_uv = np.zeros(grid.size, bool), np.full(grid.size, np.nan)
    for lead in leads:
        is_judged |= ~np.isnan(lead.st_uv)
        inside = overlaps(_spans(episodes, ISCHEMIC, lead.beats.lead), grid.time_s, grid.time_s)
        size_uv[inside] = np.fmax(size_uv[inside], np.abs(lead.deviation_uv[inside]))
    firsts = grid.time_s.searchsorted(_spans(episodes, ISCHEMIC)[:, 0])
    step_min = STEP_S / 60
    return np.array(
        [
            step_min * is_judged,
            np.bincount(firsts, minlength=grid.size),
            step_min * ~np.isnan(size_uv),
            step_min * np.nan_to_num(size_uv),
        ]
    )


def _row(steps: Doubles, episodes: list[Row]) -> Row:
    row = dict(zip(TOTALS, steps.sum(axis=1), strict=True))
    if not row["judged_min"]:
        return {"judged_min": 0.0}
    # Where one lead calls an episode ischemic, it is not counted again as rate-related.
    related = _spans(episodes, RATE_RELATED)
    is_ischemic = overlaps(_spans(episodes, ISCHEMIC), related[:, 0], related[:, 1])
    row |= {name: 60 * row[total] / row["judged_min"] for name, total in RATES.items()}
    return row | {"n_episodes": round(row["n_episodes"]), "n_rate_related": (~is_ischemic).sum()}
