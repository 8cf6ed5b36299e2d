"""Moved marks in the analyses that also find marks of their own."""

from functools import cache

import numpy as np
import polars as pl
import pytest

from cohort.analyses.apply import apply_analysis
from cohort.analyses.declare import Inputs, Span
from cohort.analyses.ecg import Ecg
from cohort.analyses.hfqrs.raz import RAZ_ANALYSIS
from cohort.analyses.order import with_needs
from cohort.analyses.resting import RESTING_ANALYSIS
from cohort.recording import in_memory
from cohort.settings import resolve
from cohort.study import Correction, Stretch
from tests.analyses.beats.support import excerpt


def analysed(analysis, signal_uv, corrections, settings=None):
    """Return the tables by name. Each analysis gets only what a run gives it."""
    resolved, outputs = resolve(None, settings), {}
    ecg = Ecg(in_memory(signal_uv, 1000.0, excerpt()[1]), resolved.leads)
    whole = Inputs(ecg, resolved, Span("", 0.0, ecg.duration_s), corrections=corrections)
    for step in with_needs([analysis]):
        outputs[step.name] = apply_analysis(step, whole, [Stretch("r", 0, "p", "rest")], outputs)
    return {t.name: rows.frame() for (own,) in outputs.values() for t, rows in own.tables.items()}


@cache
def resting(*corrections):
    return analysed(RESTING_ANALYSIS, excerpt(seconds=12)[0], corrections)


def shift(mark, by_ms, scope="shape", lead=None):
    at_s = resting()["beats"]["time_s"][5]
    return Correction("move", "why", lead=lead, start_s=at_s, mark=mark, by_ms=by_ms, scope=scope)


def over_leads_ms(found, column, quantile):
    offset_ms = (pl.col(column) - pl.col("time_s")).median() * 1000
    rows = found["measures"].filter("usable", pl.col("lead").is_in(excerpt()[1]))
    return np.quantile(rows.group_by("lead").agg(offset_ms)[column].drop_nulls(), quantile)


@pytest.mark.parametrize(("mark", "quantile"), [("p_onset", 0.25), ("p_end", 0.75)])
def test_the_median_beat_takes_the_p_limit_of_a_moved_shape(mark, quantile):
    near, far = resting(shift(mark, -5.0)), resting(shift(mark, -25.0))
    before, after = (found["resting"].row(0, named=True) for found in (near, far))
    assert after[f"{mark}_ms"] == pytest.approx(over_leads_ms(far, f"{mark}_s", quantile), abs=1)
    longer_ms = [after[name] - before[name] for name in ("pr_ms", "p_ms")]
    assert longer_ms == pytest.approx([20, 20] if mark == "p_onset" else [0, -20], abs=0.5)


@pytest.mark.parametrize("few", [{"scope": None}, {"lead": "II"}])
def test_a_few_moved_p_ends_leave_the_median_beat_its_own(few):
    found = resting(shift("p_end", -20.0, **few))
    assert found["corrected_values"].height and found["resting"].equals(resting()["resting"])


def test_hfqrs_keeps_the_moved_qrs_limits_when_a_notch_marks_the_beats_again():
    signal_uv, longer = excerpt(seconds=30)[0], (shift("qrs_end", 40.0, lead="V2"),)
    humming_uv = signal_uv + 150 * np.sin(2 * np.pi * 50 * np.arange(30_000) / 1000)
    ratios = []
    for own_uv, notch in ((signal_uv, False), (humming_uv, True)):
        before, after = (
            analysed(RAZ_ANALYSIS, own_uv, given, {"hfqrs.notch": notch})["raz"]
            for given in ((), longer)
        )
        assert before["notch_hz"].is_not_null().all() == notch
        ratios.append(dict(zip(after["lead"], after["hfqrs_uv"] / before["hfqrs_uv"], strict=True)))
    plain, notched = ratios
    # The same energy lies in about 130 ms instead of 90.
    assert plain["V2"] == pytest.approx((90 / 130) ** 0.5, abs=0.03)
    assert notched["V2"] == pytest.approx(plain["V2"], abs=0.03)
    assert notched["V5"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("lead", ["I", "III", "aVF"])
def test_an_excluded_limb_lead_is_not_derived_again_for_the_median_beat(lead):
    whole = set(resting()["resting_leads"]["lead"])
    left = resting(Correction("exclude", "why", lead=lead))["resting_leads"]["lead"]
    briefly = resting(Correction("exclude", "why", lead=lead, end_s=3.0))["resting_leads"]["lead"]
    assert (whole - set(left), set(briefly)) == ({lead}, whole)
