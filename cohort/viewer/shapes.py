"""A recording's beats, overlaid by shape."""

import numpy as np
import polars as pl

from cohort.analyses.ecg import Ecg
from cohort.viewer.beat_tables import Json

BEFORE_S, AFTER_S = 0.3, 0.5
MAX_FAMILIES, MAX_OVERLAID = 24, 25
#: Beats are drawn at no more than about this rate.
DRAWN_HZ = 500
SAME_BEAT_S = 0.1


def families(ecg: Ecg, lead: str, shapes: pl.DataFrame, beats: pl.DataFrame) -> Json:
    """Return the largest families: their beats' labels now, and beats from all along them."""
    labelled = shapes.drop_nulls("shape").join_asof(
        beats.select("time_s", "label"), on="time_s", strategy="nearest", tolerance=SAME_BEAT_S
    )
    found = sorted(
        labelled.partition_by("shape"), key=lambda rows: (-rows.height, rows["shape"][0])
    )
    stride = max(round(ecg.fs_hz / DRAWN_HZ), 1)
    return {
        "start_s": -BEFORE_S,
        "step_s": stride / ecg.fs_hz,
        "families": [_family(ecg, lead, rows, stride) for rows in found[:MAX_FAMILIES]],
        "n_more": len(found[MAX_FAMILIES:]),
    }


def _family(ecg: Ecg, lead: str, rows: pl.DataFrame, stride: int) -> Json:
    places = np.unique(np.linspace(0, rows.height - 1, MAX_OVERLAID).round().astype(int))
    times_s = rows["time_s"].to_numpy()[places]
    labels = rows["label"].fill_null("deleted").value_counts(sort=True)
    return {
        "n_beats": rows.height,
        "time_s": times_s[times_s.size // 2],
        "labels": dict(labels.iter_rows()),
        "beats_uv": [_beat_uv(ecg, lead, time_s, stride) for time_s in times_s],
    }


def _beat_uv(ecg: Ecg, lead: str, time_s: float, stride: int) -> list[float | None]:
    """Return a beat from its own median level, with None in gaps and beyond the recording."""
    start = round((time_s - BEFORE_S) * ecg.fs_hz)
    beat_uv = np.full(round((BEFORE_S + AFTER_S) * ecg.fs_hz), np.nan)
    first, last = max(start, 0), min(start + beat_uv.size, ecg.n_samples)
    beat_uv[first - start : last - start] = ecg.read_uv(first, last)[ecg.leads.index(lead)]
    level_uv = 0.0 if np.isnan(beat_uv).all() else np.nanmedian(beat_uv)
    return pl.Series((beat_uv[::stride] - level_uv).round(), nan_to_null=True).to_list()
