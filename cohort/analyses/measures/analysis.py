"""Wave marks and indices, for each beat and lead."""

from functools import partial
from typing import Any

import numpy as np

from cohort.analyses.beats import BEATS_ANALYSIS
from cohort.analyses.beats.analysis import times_before_edits
from cohort.analyses.declare import Analysis, Inputs
from cohort.analyses.measures.delineation import BeatList, delineate, measured_leads
from cohort.analyses.measures.moves import Moves, with_moves
from cohort.analyses.measures.st_point import late_points
from cohort.analyses.measures.time_scale import time_scale
from cohort.analyses.measures.unmeasured import WHOLE_BEAT_S, touching
from cohort.analyses.measures.windows import PATTERNS, Measurer
from cohort.analyses.spill import Spilled, by_lead_and_beat
from cohort.kernels.all_leads import lead_gains
from cohort.kernels.arrays import Doubles, Flags
from cohort.kernels.waves.delineate import Rules
from cohort.settings.measures import MeasureSettings
from cohort.tables.beats import BAD_SPANS, BEATS, LABELS
from cohort.tables.declare import Table
from cohort.tables.measures import MEASURES
from cohort.tables.review import CORRECTED_VALUES
from cohort.tables.rows import Coded, Rows
from cohort.tables.study import EXCLUSIONS, WARNINGS

_KINDS = {label: kind for kind, label in enumerate(LABELS)}
_AMPLITUDES = ("q_amp_uv", "r_amp_uv", "s_amp_uv", "r_prime_amp_uv")
_RULES = Rules()


def measure(inputs: Inputs, rules: Rules = _RULES) -> dict[Table, Rows]:
    """Delineate every beat in every lead, remove the baseline and measure the indices."""
    if not inputs.corrections:
        return _measure(inputs, rules, None)
    return with_moves(inputs, partial(_measure, inputs, rules))


def moved_marks(inputs: Inputs, *columns: str) -> dict[str, Flags]:
    """Return (lead, beat) flags for those of some marks that a reviewer moved.

    A later analysis is not given ``corrected_values``, so the moves are then made again.
    """
    if (changed := inputs.tables.get(CORRECTED_VALUES.name)) is None:
        if not any(f"{correction.mark}_s" in columns for correction in inputs.corrections):
            return {}
        changed = measure(inputs).get(CORRECTED_VALUES, CORRECTED_VALUES.no_rows)
    leads, time_s = measured_leads(inputs.ecg), inputs.tables[BEATS.name]["time_s"]
    found = {}
    for column in columns:
        if (own := changed["what"] == column).any():
            rows = list(map(leads.index, changed["lead"][own]))
            found[column] = np.zeros((len(leads), time_s.size), bool)
            found[column][rows, time_s.searchsorted(changed["time_s"][own])] = True
    return found


def _measure(inputs: Inputs, rules: Rules, moves: Moves | None) -> dict[Table, Rows]:
    ecg, settings = inputs.ecg, inputs.settings.measures
    listed, spans = inputs.tables[BEATS.name], inputs.tables[BAD_SPANS.name]
    if not listed.height:
        return {}
    leads, time_s = measured_leads(ecg), listed["time_s"]
    kinds = np.array([_KINDS[label] for label in listed["label"].tolist()])
    scale = time_scale(ecg, time_s[kinds == _KINDS["normal"]], settings.time_scale)
    clean = ~touching(spans, leads, time_s, WHOLE_BEAT_S / scale)
    beats = BeatList(time_s, kinds, clean, scale, times_before_edits(inputs))

    measurer = Measurer(inputs, beats, delineate(ecg, beats, settings, rules), moves)
    columns, usable = measurer.columns(), measurer.usable
    columns |= _gain_columns(time_s, columns, usable, settings)
    columns = {name: values.ravel() for name, values in columns.items()}
    columns["lead"] = Coded.repeating(leads, time_s.size)
    columns["qrs_pattern"] = Coded(PATTERNS, np.asarray(columns["qrs_pattern"]))

    warnings = late_points(time_s, measurer.delays_s, usable.any(axis=0))
    if scale > 1 and not settings.time_scale:
        message = (
            f"The QRS complexes are about {scale:.1f} times shorter than an adult's, so the "
            "windows of every mark, slope and level were shortened as much. Set "
            "measures.time_scale to use one factor for all recordings. In an adult, check the "
            "sampling rate."
        )
        warnings.append({"check": "short_waves", "message": message})
    notes = (EXCLUSIONS, measurer.exclusions()), (WARNINGS, warnings)
    tables = {table: table.of_dicts(rows) for table, rows in notes if rows}
    return {MEASURES: MEASURES.of_columns(columns)} | tables


def _gain_columns(
    time_s: Doubles, columns: dict[str, Any], usable: Flags, settings: MeasureSettings
) -> dict[str, Any]:
    limits = float(settings.gain_window_s), float(settings.gain_min_r_share)
    gain, normalised = by_lead_and_beat(usable.shape, np.float32), np.empty_like(usable)
    n_at_once = 1 if isinstance(gain, Spilled) else len(usable)
    for first in range(0, len(usable), n_at_once):
        leads = slice(first, first + n_at_once)
        amplitudes_uv = np.array([columns[name][leads, :] for name in _AMPLITUDES])
        own = np.empty(amplitudes_uv.shape[1:], np.float32)
        lead_gains(time_s, amplitudes_uv, usable[leads], *limits, own, normalised[leads])
        gain[leads, :] = own
    return {"gain": gain, "normalised": normalised}


MEASURES_ANALYSIS = Analysis(
    "measures", 4, measure, (MEASURES,), settings=("measures",), needs=(BEATS_ANALYSIS,)
)
