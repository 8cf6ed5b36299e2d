"""Per-beat indices that were measured elsewhere, as the tables that a signal would give."""

from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cohort.analyses.beats.edits import named_beats
from cohort.analyses.ledger import Ledger, reach_s
from cohort.analyses.swaps import named_leads
from cohort.kernels.arrays import Doubles, Flags, Floats, Integers
from cohort.kernels.normalise import normalisation_gain
from cohort.leads import in_profile_order
from cohort.settings.measures import MeasureSettings
from cohort.study import Correction
from cohort.tables.beats import BEATS
from cohort.tables.declare import Table
from cohort.tables.measures import INDICES, MEASURES
from cohort.tables.rows import Rows
from cohort.tables.study import EXCLUSIONS, WARNINGS

#: Leads may time one beat differently. Times closer than this belong to the same beat.
SAME_BEAT_S = 0.12
#: A correction relabels the nearest beat only if it is this near.
RELABEL_WITHIN_S = 0.25

_IMPORTED = tuple(index.name for index in INDICES)


def series_tables(
    series: pl.DataFrame,
    corrections: tuple[Correction, ...] = (),
    settings: MeasureSettings | None = None,
) -> dict[Table, Rows]:
    """Return ``beats``, ``measures`` and ``exclusions`` for an imported series.

    ``series`` has one row for each beat and lead, in any order: ``time_s``, ``lead`` and some
    indices. A beat is normal unless a ``label`` says otherwise.
    """
    if series.is_empty():
        loss = {"reason": "no_beats", "detail": "The series holds no beats."}
        return {EXCLUSIONS: EXCLUSIONS.of_dicts([loss])}

    ledger, exclusions = Ledger(corrections), []
    rows = _ordered(_swapped(series, ledger))
    time_s, lead = rows["time_s"].to_numpy(), rows["lead"].rle_id().to_numpy()
    beat, beat_time_s = _number_beats(time_s, lead)
    labels = _labels(rows, beat, beat_time_s.size)
    excluded, is_kept = np.zeros(rows.height, bool), np.ones(labels.size, bool)
    for number, correction in enumerate(corrections, 1):
        if correction.action == "exclude":
            excluded |= _covered(correction, rows["lead"], time_s)
            exclusions.append(_exclusion(correction, "review", correction.reason))
        elif correction.action in ("relabel", "delete") and correction.scope is None:
            exclusions += _edit_beats(number, correction, beat_time_s, labels, is_kept, ledger)
        elif correction.action != "swap":
            ledger.refused(number, "it needs a signal, and this recording is an imported series.")
    usable = (labels == "normal")[beat] & ~excluded
    if not is_kept.any():
        loss = {"reason": "no_beats", "detail": "A reviewer deleted every beat."}
        return {EXCLUSIONS: EXCLUSIONS.of_dicts([*exclusions, loss]), **ledger.tables()}
    if not is_kept.all():
        own = is_kept[beat]
        rows, lead, usable = rows.filter(own), lead[own], usable[own]
        beat = (is_kept.cumsum() - 1)[beat[own]]
        beat_time_s, labels = beat_time_s[is_kept], labels[is_kept]

    beats = {"beat": np.arange(labels.size), "time_s": beat_time_s, "label": labels.tolist()}
    measures = {name: rows[name] for name in ("lead", "time_s", *_IMPORTED) if name in rows}
    gain = _gains(rows, lead, usable, settings or MeasureSettings())
    computed = {"beat": beat, "usable": usable, "normalised": ~np.isnan(gain)}
    computed["gain"] = np.nan_to_num(gain, nan=1.0)
    return {
        BEATS: BEATS.of_columns(beats),
        MEASURES: MEASURES.of_columns(measures | computed),
        EXCLUSIONS: EXCLUSIONS.of_dicts(exclusions),
        WARNINGS: WARNINGS.of_dicts(ledger.warnings),
        **ledger.tables(),
    }


def _swapped(series: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    for number, correction in ledger.of("swap"):
        if len(pair := named_leads(series["lead"].unique(), correction)) == 2:
            series = series.with_columns(pl.col("lead").replace(pair, pair[::-1]))
            ledger.applied(number, 2)
        else:
            ledger.refused(number, "an imported series can only swap two of its own leads.")
    return series


def _ordered(series: pl.DataFrame) -> pl.DataFrame:
    order = pl.Enum(in_profile_order(series["lead"].unique()))
    lead = series["lead"].cast(order).to_physical().to_numpy()
    rows = series[np.lexsort((series["time_s"].to_numpy(), lead))]
    return rows.with_columns(rows["time_s"].cast(pl.Float64))


def _number_beats(time_s: Doubles, lead: NDArray[np.uint32]) -> tuple[Integers, Doubles]:
    """Return each row's beat, and each beat's time: the middle of those that its leads give."""
    distinct_s, place = np.unique(time_s, return_inverse=True)
    begins = np.diff(distinct_s, prepend=-np.inf) >= SAME_BEAT_S
    beat = (np.cumsum(begins) - 1)[place]
    if ((np.diff(beat) == 0) & (np.diff(lead) == 0)).any():  # denser than a heart beats
        return place, distinct_s
    edges = np.append(np.flatnonzero(begins), distinct_s.size)
    return beat, distinct_s[(edges[:-1] + edges[1:] - 1) // 2]


def _labels(rows: pl.DataFrame, beat: Integers, n_beats: int) -> NDArray[np.object_]:
    """A beat is normal only if no lead calls it anything else. WFDB's N means normal."""
    labels = np.full(n_beats, "normal", object)
    if "label" in rows:
        given = rows["label"].cast(pl.String).str.strip_chars().fill_null("")
        other = ~given.str.to_lowercase().is_in(["normal", "n", ""])
        labels[beat[other.to_numpy()]] = given.filter(other).to_numpy()
    return labels


def _edit_beats(
    number: int,
    correction: Correction,
    beat_time_s: Doubles,
    labels: NDArray[np.object_],
    is_kept: Flags,
    ledger: Ledger,
) -> list[dict]:
    """Relabel or delete beats, and return an exclusion if the beat to relabel is not there."""
    kept, is_relabel = np.flatnonzero(is_kept), correction.action == "relabel"
    within_s = RELABEL_WITHIN_S if is_relabel else reach_s(beat_time_s)
    beats = kept[named_beats(beat_time_s[kept], kept, correction, within_s, ledger, number)]
    if not beats.size:
        distance_s = np.abs(beat_time_s - (correction.start_s or 0.0)).min()
        detail = f"No beat was relabelled: the nearest lies {distance_s:.2f} s away."
        return [_exclusion(correction, "no_beat_to_relabel", detail)] if is_relabel else []
    beats = beats[labels[beats] != correction.label]
    given = {"automatic_label": labels[beats], "corrected_label": correction.label}
    ledger.changed(number, beat_time_s[beats], "label" if is_relabel else "beat", **given)
    ledger.applied(number, beats.size)
    labels[beats], is_kept[beats] = correction.label, is_relabel
    return []


def _covered(correction: Correction, lead: pl.Series, time_s: Doubles) -> Flags:
    covered = np.ones(time_s.size, bool)
    if correction.lead is not None:
        covered &= (lead.str.to_lowercase() == correction.lead.lower()).to_numpy()
    if correction.start_s is not None:
        covered &= time_s >= correction.start_s
    if correction.end_s is not None:
        covered &= time_s <= correction.end_s
    return covered


def _exclusion(correction: Correction, reason: str, detail: str) -> dict:
    span = {"lead": correction.lead, "start_s": correction.start_s, "end_s": correction.end_s}
    return {**span, "reason": reason, "detail": detail}


def _gains(
    rows: pl.DataFrame,
    lead: NDArray[np.uint32],
    usable: Flags,
    settings: MeasureSettings,
) -> Floats:
    """Return each row's normalisation gain, or NaN where it has none."""
    gain = np.full(rows.height, np.nan, np.float32)
    if "r_amp_uv" not in rows:
        return gain
    names = ("q_amp_uv", "r_amp_uv", "s_amp_uv")
    amplitudes = MEASURES.own_rows(rows)
    q_uv, r_uv, s_uv = (amplitudes[name] for name in names)
    depth_uv = np.fmin(q_uv, s_uv)
    time_s = rows["time_s"].to_numpy(writable=True)
    for start, stop in pairwise(np.searchsorted(lead, np.arange(int(lead[-1]) + 2))):
        own, limits = slice(start, stop), (settings.gain_window_s, settings.gain_min_r_share)
        gain[own] = normalisation_gain(time_s[own], r_uv[own], depth_uv[own], usable[own], *limits)
    return gain
