"""What cannot be measured: beats in bad spans, marks on flat leads, and leads without an index."""

from collections.abc import Mapping, Sequence

import numpy as np

from cohort.analyses.declare import Row
from cohort.kernels.arrays import Doubles, Flags
from cohort.kernels.waves.layout import P_PEAK, QRS_ONSET, T_END, T_PEAK
from cohort.tables.measures import INDICES
from cohort.tables.rows import Rows

#: A beat, from its PR segment to its T wave, in seconds around its time. The next beat ends it.
WHOLE_BEAT_S = np.array([-0.15, 0.45])
#: The part of it that holds the QRS complex and the ST level.
BEAT_CORE_S = np.array([-0.1, 0.2])
#: In these rhythms, what looks like a P wave is not one.
WITHOUT_P = ("fibrillation", "flutter")
_ST_INDICES = tuple(column.name for column in INDICES if column.name.startswith("st_"))

_WHY = {
    "not_delineated": "no QRS complex is whole in it; it is flat, missing or cut off",
    "qs_complex": "its QRS complexes have no R wave",
    "no_s_wave": "its QRS complexes have no S wave",
    "paced": "its beats are paced",
    "no_t_wave": "its T waves are flat or cut off",
    "unmeasurable": "its waves are too brief or too incomplete",
}


def touching(spans: Rows, leads: Sequence[str], time_s: Doubles, reach_s: Doubles) -> Flags:
    """Return, by (lead, beat), whether a bad span comes within ``reach_s`` of the beat."""
    touched = np.zeros((len(leads), time_s.size), np.bool_)
    if not spans.height:
        return touched
    ends_s = np.minimum(time_s + reach_s[1], np.append(time_s[1:], np.inf))
    firsts = np.searchsorted(ends_s, spans["start_s"], "right")
    lasts = np.searchsorted(time_s + reach_s[0], spans["end_s"])
    rows, names = {lead: row for row, lead in enumerate(leads)}, spans["lead"]
    for place in (firsts < lasts).nonzero()[0].tolist():
        touched[rows[names[place]], firsts[place] : lasts[place]] = True
    return touched


def drop_unreal_marks(
    marks_s: Doubles, spans: Rows, leads: Sequence[str], time_s: Doubles, scale: float
) -> None:
    """Clear (mark, lead, beat) times that lie on a flat lead or run into a neighbouring beat."""
    if spans.height and (flat := spans.take(spans["reason"] == "flat")).height:
        marks_s[:, touching(flat, leads, time_s, BEAT_CORE_S / scale)] = np.nan
        marks_s[T_PEAK:, touching(flat, leads, time_s, WHOLE_BEAT_S / scale)] = np.nan
    earlier_t, later = marks_s[T_PEAK:, :, :-1], marks_s[..., 1:]
    np.copyto(earlier_t, np.nan, where=earlier_t >= later[QRS_ONSET])
    np.copyto(later[:QRS_ONSET], np.nan, where=later[P_PEAK] <= earlier_t[T_END - T_PEAK])


def missing_p_waves(time_s: Doubles, without_p: Mapping[str, Flags], has_any: bool) -> list[Row]:
    """Say why beats have no P wave, given which lie in each rhythm that has none."""
    exclusions = []
    for rhythm in (name for name in WITHOUT_P if name in without_p):
        own_s = time_s[without_p[rhythm]]
        detail = f"No P wave and no pr_ms in {own_s.size:,} beats of atrial {rhythm}."
        span = {"start_s": own_s[0], "end_s": own_s[-1]}
        exclusions.append({**span, "reason": "no_p_wave", "detail": detail})
    if not (exclusions or has_any):
        detail = "No P wave and no pr_ms: none repeats before the beats, or the T wave hides it."
        exclusions.append({"reason": "no_p_wave", "detail": detail})
    return exclusions


def missing_indices(
    leads: Sequence[str], has_index: Flags, has_qrs: Flags, has_r: Flags, is_paced: Flags
) -> list[Row]:
    """Return an exclusion for each lead and cause that leaves an index without any value.

    ``has_index`` is by (index, lead), and the other flags by lead.
    """
    found: dict[tuple[int, str], list[str]] = {}
    places, rows = (~has_index).nonzero()
    for place, row in zip(places.tolist(), rows.tolist(), strict=True):
        name = INDICES[place].name
        if not has_qrs[row]:
            reason = "not_delineated"
        elif name == "t_amp_uv":
            reason = "no_t_wave"
        elif name in _ST_INDICES:
            reason = "unmeasurable"
        elif not has_r[row] and name not in ("downslope_uv_ms", "terminal_slope_uv_ms"):
            reason = "qs_complex"
        elif is_paced[row]:
            reason = "paced"
        else:
            reason = "no_s_wave" if name == "terminal_slope_uv_ms" else "unmeasurable"
        found.setdefault((row, reason), []).append(name)
    return [
        {
            "lead": leads[row],
            "reason": reason,
            "detail": f"Lead {leads[row]} has no {', '.join(names)}: {_WHY[reason]}.",
        }
        for (row, reason), names in sorted(found.items())
    ]
