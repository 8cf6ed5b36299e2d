"""What cannot be measured: beats in bad spans, marks on flat leads, and leads without an index."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohort.analyses.declare import Row
from cohort.kernels.arrays import Doubles, Flags
from cohort.kernels.waves.layout import P_PEAK, QRS_ONSET, T_END, T_PEAK, R
from cohort.tables.measures import INDICES
from cohort.tables.rows import Rows

#: A beat, from its PR segment to its T wave, in seconds around its time. The next beat ends it.
WHOLE_BEAT_S = np.array([-0.15, 0.45])
#: The part of it that holds the QRS complex and the ST level.
BEAT_CORE_S = np.array([-0.1, 0.2])
#: In these rhythms, what looks like a P wave is not one.
WITHOUT_P = ("fibrillation", "flutter")
_ST_INDICES = tuple(column.name for column in INDICES if column.name.startswith("st_"))

#: The (lead, beat) values of each measured column.
Measured = dict[str, NDArray[Any]]

_WHY = {
    "not_delineated": "no QRS complex is whole in it; it is flat, missing or cut off",
    "qs_complex": "its QRS complexes have no R wave",
    "no_s_wave": "its QRS complexes have no S wave",
    "paced": "its beats are paced",
    "no_t_wave": "its T waves are flat or cut off",
    "unmeasurable": "its waves are too brief or too incomplete",
}


def touching(
    spans: Rows,
    leads: Sequence[str],
    time_s: Doubles,
    reach_s: Doubles,
    reason: str | None = None,
) -> Flags:
    """Return, by (lead, beat), whether a bad span comes within ``reach_s`` of the beat."""
    touched = np.zeros((len(leads), time_s.size), np.bool_)
    if not spans.height:
        return touched
    ends_s = np.minimum(time_s + reach_s[1], np.append(time_s[1:], np.inf))
    firsts = np.searchsorted(ends_s, spans["start_s"], "right")
    lasts = np.searchsorted(time_s + reach_s[0], spans["end_s"])
    rows = {lead: row for row, lead in enumerate(leads)}
    for lead, why, first, last in zip(
        spans["lead"].tolist(), spans["reason"].tolist(), firsts, lasts, strict=True
    ):
        if reason in (None, why):
            touched[rows[lead], first:last] = True
    return touched


def drop_unreal_marks(
    marks_s: Doubles, spans: Rows, leads: Sequence[str], time_s: Doubles, scale: float
) -> None:
    """Clear (mark, lead, beat) times that lie on a flat lead or run into a neighbouring beat."""
    marks_s[:, touching(spans, leads, time_s, BEAT_CORE_S / scale, "flat")] = np.nan
    marks_s[T_PEAK:, touching(spans, leads, time_s, WHOLE_BEAT_S / scale, "flat")] = np.nan
    earlier, later = marks_s[..., :-1], marks_s[..., 1:]
    for mark in (T_PEAK, T_END):
        earlier[mark, earlier[mark] >= later[QRS_ONSET]] = np.nan
    later[:QRS_ONSET, later[P_PEAK] <= earlier[T_END]] = np.nan


def drop_p_waves(marks_s: Doubles, beats: Rows) -> list[Row]:
    """Clear the P marks in atrial fibrillation and flutter, and say why beats have no P wave."""
    exclusions, rhythms = [], beats["rhythm"]
    for rhythm in WITHOUT_P:
        if (within := rhythms == rhythm).any():
            marks_s[:QRS_ONSET, :, within] = np.nan
            time_s = beats["time_s"][within]
            detail = f"No P wave and no pr_ms in {time_s.size:,} beats of atrial {rhythm}."
            span = {"start_s": time_s[0], "end_s": time_s[-1]}
            exclusions.append({**span, "reason": "no_p_wave", "detail": detail})
    if not exclusions and np.isnan(marks_s[P_PEAK]).all():
        detail = "No P wave and no pr_ms: none repeats before the beats, or the T wave hides it."
        exclusions.append({"reason": "no_p_wave", "detail": detail})
    return exclusions


def missing_indices(
    leads: Sequence[str], marks_s: Doubles, measured: Measured, usable: Flags, paced: Flags
) -> list[Row]:
    """Return an exclusion for each lead and cause that leaves an index without any value.

    A lead is judged on its usable beats, or on all beats if none is usable.
    """
    judged = usable | ~usable.any(axis=1, keepdims=True)
    ignored = ~judged

    def lacks(values: NDArray[Any]) -> Flags:
        return (np.isnan(values) | ignored).all(axis=1)

    no_qrs, no_r = lacks(marks_s[QRS_ONSET]), lacks(marks_s[R])
    found: dict[tuple[int, str], list[str]] = {}
    for column in INDICES:
        for row in lacks(measured[column.name]).nonzero()[0].tolist():
            if no_qrs[row]:
                reason = "not_delineated"
            elif column.name == "t_amp_uv":
                reason = "no_t_wave"
            elif column.name in _ST_INDICES:
                reason = "unmeasurable"
            elif no_r[row] and column.name not in ("downslope_uv_ms", "terminal_slope_uv_ms"):
                reason = "qs_complex"
            elif paced[judged[row]].all():
                reason = "paced"
            else:
                reason = "no_s_wave" if column.name == "terminal_slope_uv_ms" else "unmeasurable"
            found.setdefault((row, reason), []).append(column.name)
    return [
        {
            "lead": leads[row],
            "reason": reason,
            "detail": f"Lead {leads[row]} has no {', '.join(names)}: {_WHY[reason]}.",
        }
        for (row, reason), names in sorted(found.items())
    ]
