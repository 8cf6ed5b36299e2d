"""Marks that a reviewer moves, and all that is measured from them."""

from functools import cache

import numpy as np
import polars as pl
import pytest
from scipy.interpolate import CubicSpline

from cohort.analyses.measures import MEASURES_ANALYSIS
from cohort.analyses.resting import RESTING_ANALYSIS
from cohort.study import Correction
from tests.analyses.beats.support import assemble, even, excerpt, ventricular
from tests.analyses.measures.support import beat_train
from tests.support import read_uv, run_analysis

BEAT = 9


@cache
def measured(*corrections):
    signal_uv, leads = excerpt(seconds=20)
    return run_analysis(RESTING_ANALYSIS, signal_uv, 1000.0, leads, corrections=corrections)


def row(found, lead="V2", beat=BEAT):
    return found["measures"].row(
        by_predicate=(pl.col("lead") == lead) & (pl.col("beat") == beat), named=True
    )


def move(mark, by_s, lead="V2", **cells):
    own = row(measured())
    to_s = own[f"{mark}_s"] + by_s
    return Correction(
        "move", "why", lead=lead, start_s=own["time_s"], mark=mark, to_s=to_s, **cells
    )


def test_a_t_end_changes_its_qt_and_nothing_else():
    before, found = measured(), measured(move("t_end", 0.03))
    assert row(found)["qt_ms"] == pytest.approx(row(before)["qt_ms"] + 30, abs=1e-3)
    others = ~((pl.col("lead") == "V2") & (pl.col("beat") == BEAT))
    assert found["measures"].filter(others).equals(before["measures"].filter(others))
    assert found["corrected_values"].select("what", "lead", "automatic", "corrected").rows() == [
        (name, "V2", row(before)[name], row(found)[name]) for name in ("t_end_s", "qt_ms")
    ]


def test_the_st_level_and_the_knot_follow_the_qrs_limits():
    found = measured(move("qrs_end", 0.05), move("qrs_onset", -0.03))
    before, after = row(measured()), row(found)
    assert after["qrs_ms"] == pytest.approx(before["qrs_ms"] + 80, abs=1e-3)
    assert after["isoelectric_s"] < after["qrs_onset_s"] < before["isoelectric_s"] + 0.01
    lead_uv, own = excerpt(seconds=20)[0][7], found["measures"].filter(lead="V2")

    def level_uv(at_s, half_ms):
        return lead_uv[round(at_s * 1000) - half_ms : round(at_s * 1000) + half_ms + 1].mean()

    assert after["isoelectric_uv"] == pytest.approx(level_uv(after["isoelectric_s"], 10), abs=2)
    knots = own["isoelectric_s", "isoelectric_uv"].drop_nulls().to_numpy().T
    at_s = after["qrs_end_s"] + 0.06
    plain_uv = level_uv(at_s, 10) - CubicSpline(*knots, bc_type="natural")(at_s)
    assert after["st_j60_uv"] == pytest.approx(plain_uv, abs=3)
    assert abs(after["st_j60_uv"] - before["st_j60_uv"]) > 15


def test_a_shift_of_the_shape_reaches_the_resting_figures():
    shift = Correction(
        "move", "why", start_s=row(measured())["time_s"], mark="t_end", by_ms=-20.0, scope="shape"
    )
    before, found = measured()["resting"], measured(shift)["resting"]
    assert found["qt_ms"].item() == pytest.approx(before["qt_ms"].item() - 20, abs=0.01)
    assert found["qrs_ms"].item() == before["qrs_ms"].item()


def test_a_shift_leaves_beats_of_another_shape_however_the_recording_is_cut():
    time_s = even(60, 130)
    signal_uv = assemble(time_s, lambda uv, k: ventricular(uv) if k % 7 == 3 else uv)[6:8]

    def onsets_s(*corrections, **options):
        found = run_analysis(
            MEASURES_ANALYSIS, signal_uv, 1000.0, ["A", "B"], corrections=corrections, **options
        )
        return found["measures"]["qrs_onset_s", "st_j60_uv"].to_numpy().T.reshape(2, 2, -1)

    before_s = onsets_s()[0]
    to_s = before_s[1, 5] - 0.025
    shift = Correction(
        "move", "why", None, None, "b", 5.5, mark="qrs_onset", to_s=to_s, scope="shape"
    )
    after = onsets_s(shift)
    expected_s = np.where(np.arange(time_s.size) % 7 == 3, 0, -0.025)
    np.testing.assert_allclose(after[0] - before_s, [0 * expected_s, expected_s], atol=1e-9)
    np.testing.assert_allclose(onsets_s(shift, window_values=20_000), after, atol=0.01)


@pytest.mark.parametrize(
    ("mark", "by_s", "words"),
    [
        ("t_end", -0.2, "would not lie after its t_peak"),
        ("qrs_onset", 0.07, "would not lie before its r"),
        ("t_end", 0.75, "would not lie before the next QRS complex"),
    ],
)
def test_a_move_out_of_order_is_refused(mark, by_s, words):
    found = measured(move(mark, by_s))
    assert found["measures"].equals(measured()["measures"])
    assert found["correction_outcomes"]["outcome"].item() == "refused"
    assert words in found["correction_outcomes"]["detail"].item()
    assert words in found["warnings"]["message"].item()


def test_a_mark_may_pass_one_that_a_later_row_moves_and_the_last_row_wins():
    rows = move("t_peak", 0.12), move("t_end", 0.01), move("t_end", 0.13)
    after = row(found := measured(*rows))
    assert (after["t_peak_s"], after["t_end_s"]) == (rows[0].to_s, rows[2].to_s)
    assert set(found["correction_outcomes"]["outcome"]) == {"applied"}


def test_a_deleted_beat_leaves_the_marks_of_distant_beats():
    signal_uv, fs_hz, leads = read_uv("mitdb/119")

    def late_marks(*corrections):
        found = run_analysis(
            MEASURES_ANALYSIS, signal_uv[:, :108_000], fs_hz, leads, corrections=corrections
        )
        late = found["measures"].filter(pl.col("time_s") > 120)
        return found["beats"].height, late["qrs_end_s", "t_end_s"].to_numpy()

    n_before, before_s = late_marks()
    n_after, after_s = late_marks(Correction("delete", "why", start_s=50.0, end_s=52.0))
    assert n_after < n_before
    np.testing.assert_allclose(after_s, before_s, atol=0.001, rtol=0)


def test_a_move_supplies_a_missing_mark():
    record = beat_train(even(60, 12), 12.5, p_uv=0)
    supply = Correction("move", "why", start_s=4.5, mark="p_onset", to_s=4.3)
    shift = Correction("move", "why", start_s=5.5, mark="p_onset", by_ms=5.0)
    found = run_analysis(
        MEASURES_ANALYSIS, record.signal_uv, record.fs_hz, ["A"], corrections=(supply, shift)
    )
    own = found["measures"].drop_nulls("pr_ms")
    assert own["beat"].to_list() == [4]
    assert own["pr_ms"].item() == pytest.approx(1000 * (own["qrs_onset_s"].item() - 4.3))
    assert found["correction_outcomes"]["outcome"].to_list() == ["applied", "unmatched"]
