"""ST episodes in a long stretch, with their burden and each index's change."""

import numpy as np

from cohort.analyses.declare import Analysis, Inputs, Row, Span
from cohort.analyses.ledger import Ledger
from cohort.analyses.measures import MEASURES_ANALYSIS
from cohort.analyses.st.burden import burden_tables
from cohort.analyses.st.decisions import as_shift, decide
from cohort.analyses.st.episode_changes import episode_rows, free_steps, quiet_steps
from cohort.analyses.st.lead_episodes import LeadEpisodes, search_lead
from cohort.analyses.st.shifts import QrsShapes
from cohort.analyses.st.trend import STEP_S, Grid, heart_rate_bpm, judged_leads, trend_columns
from cohort.phases import REST
from cohort.tables.beats import BEATS
from cohort.tables.declare import Table
from cohort.tables.rows import Rows
from cohort.tables.st_episodes import (
    REJECTED,
    ST_BURDEN,
    ST_EPISODE_CHANGES,
    ST_EPISODES,
    ST_MINUTES,
    ST_SHIFTS,
    ST_TREND,
)
from cohort.tables.study import EXCLUSIONS, WARNINGS

#: A lead that was judged for less of the stretch is listed in ``exclusions``.
MIN_JUDGED_SHARE = 0.5


def find_episodes(inputs: Inputs) -> dict[Table, Rows]:
    settings, ledger = inputs.settings.st, Ledger(inputs.corrections)
    if round(inputs.span.end_s - inputs.span.start_s, 1) < settings.min_stretch_s:
        decide(inputs, [], ledger)
        return _account(ledger)
    grid, beats = Grid.over(inputs.span), inputs.tables[BEATS.name]
    all_beats, rate_bpm = judged_leads(inputs, grid), heart_rate_bpm(beats, grid)
    shapes = QrsShapes(all_beats)
    leads = [search_lead(own, rate_bpm, shapes, settings) for own in all_beats]
    exclusions = [row for lead in leads if (row := _poorly_judged(inputs.span, lead))]

    is_free, described = free_steps(leads), []
    found = [(lead, episode) for lead in leads for episode in lead.episodes]
    for lead, episode in sorted(found, key=lambda pair: pair[1].start_s):
        quiet = quiet_steps(lead, episode, is_free, settings.quiet_s)
        flat_uv_ms = settings.flat_slope_uv_ms
        described.append(
            episode_rows(lead, episode, quiet, rate_bpm, inputs.settings.changes, flat_uv_ms)
        )
    decide(inputs, [row for row, _ in described], ledger)
    shifts = [row for lead in leads for row in lead.shifts]
    shifts += [as_shift(row) for row, _ in described if row["kind"] == REJECTED]

    episodes, changes = [], []
    kept = (pair for pair in described if pair[0]["kind"] != REJECTED)
    for number, (row, by_index) in enumerate(kept, 1):
        nearest = min(int(beats["time_s"].searchsorted(row["peak_s"])), beats.height - 1)
        episodes.append(row | {"number": number, "rhythm": beats["rhythm"][nearest]})
        key = {"number": number, "lead": row["lead"]}
        changes += [key | {"index": index} | change for index, change in by_index.items()]
        if not by_index:
            detail = "No Δ or R for this ST episode: no quiet time lies before it."
            span = Span(inputs.span.phase, row["start_s"], row["end_s"])
            exclusions.append(span.exclusion("no_quiet_time", detail, row["lead"]))
    trend = {
        name: np.concatenate([getattr(lead, name) for lead in leads], dtype=np.float32)
        for name in ("st_uv", "reference_uv")
    }
    return {
        ST_EPISODES: ST_EPISODES.of_dicts(episodes),
        ST_SHIFTS: ST_SHIFTS.of_dicts(shifts),
        ST_TREND: ST_TREND.of_columns(trend_columns(all_beats, rate_bpm) | trend),
        ST_EPISODE_CHANGES: ST_EPISODE_CHANGES.of_dicts(changes),
        EXCLUSIONS: EXCLUSIONS.of_dicts(exclusions),
        **burden_tables(leads, episodes),
        **_account(ledger),
    }


def _account(ledger: Ledger) -> dict[Table, Rows]:
    warned = {WARNINGS: WARNINGS.of_dicts(ledger.warnings)} if ledger.warnings else {}
    return ledger.tables() | warned


def _poorly_judged(span: Span, lead: LeadEpisodes) -> Row | None:
    is_judged = ~np.isnan(lead.st_uv)
    if is_judged.mean() >= MIN_JUDGED_SHARE:
        return None
    detail = (
        f"ST episodes were sought in only {STEP_S * is_judged.sum() / 60:,.0f} of "
        f"{STEP_S * is_judged.size / 60:,.0f} minutes: the rest is noisy or lacks usable beats."
    )
    return span.exclusion("not_judged", detail, lead.beats.lead)


ST_EPISODES_ANALYSIS = Analysis(
    "st_episodes",
    1,
    find_episodes,
    (ST_EPISODES, ST_SHIFTS, ST_TREND, ST_EPISODE_CHANGES, ST_BURDEN, ST_MINUTES),
    ("st", "changes.normalise", "changes.smoothing_beats", "changes.min_control_beats"),
    needs=(MEASURES_ANALYSIS,),
    phases=(REST,),
)
