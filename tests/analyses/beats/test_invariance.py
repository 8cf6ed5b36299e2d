"""What is done to a recording's signal must not change its beats."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from scipy.signal import resample_poly

from cohort.analyses.beats import lead_values
from tests.analyses.beats.support import (
    HEALTHY,
    INFARCT,
    assert_same_beats,
    excerpt,
    labels,
    run,
    spans,
    times,
)
from tests.support import read_uv

LEAD_SETS = pytest.mark.parametrize("rows", [slice(None), slice(1, 2)], ids=["12 leads", "II"])
RECORDS = pytest.mark.parametrize("record", [HEALTHY, INFARCT])


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    record=st.sampled_from([HEALTHY, INFARCT, "ludb/1", "ptbxl/00753_hr"]),
    n_leads=st.sampled_from([1, 3, 12]),
    log_gain=st.floats(-3, 3),
    signs=st.lists(st.sampled_from([-1, 1]), min_size=12, max_size=12),
    offset_uv=st.floats(-10_000, 10_000),
    shift=st.integers(0, 700),
)
def test_gain_sign_offset_and_shift_move_no_beat_by_a_sample(
    record, n_leads, log_gain, signs, offset_uv, shift
):
    signal_uv, fs_hz, _ = read_uv(record)
    signal_uv = signal_uv[:n_leads, : round(20 * fs_hz)]
    changed_uv = (signal_uv * np.c_[signs[:n_leads]] + offset_uv) * 10**log_gain
    expected_s = times(run(signal_uv, fs_hz))
    found_s = times(run(changed_uv[:, shift:], fs_hz)) + shift / fs_hz
    whole_s = expected_s[expected_s > shift / fs_hz + 0.15][0] - 0.1
    assert_same_beats(found_s[found_s > whole_s], expected_s[expected_s > whole_s], 1 / fs_hz)


@RECORDS
@LEAD_SETS
@pytest.mark.parametrize(
    "change",
    [lambda uv: -uv, lambda uv: np.round(uv / 6 * 2) / 2, lambda uv: uv + 8000],
    ids=["inverted", "a sixth", "offset"],
)
def test_same_beats_at_another_voltage(record, rows, change):
    signal_uv = excerpt(record)[0][rows]
    expected, found = run(signal_uv), run(change(signal_uv))
    assert_same_beats(times(found), times(expected), 0.001)
    assert (labels(found) == labels(expected)).all()
    assert found["bad_spans"].is_empty()


@RECORDS
@LEAD_SETS
@pytest.mark.parametrize("hz", [50, 60, 49.8])
def test_beats_are_found_through_mains_and_the_leads_are_flagged(record, rows, hz):
    signal_uv = excerpt(record)[0][rows]
    found = run(signal_uv + 400 * np.sin(2 * np.pi * hz * np.arange(30_000) / 1000 + 1))
    expected = run(signal_uv)
    assert_same_beats(times(found), times(expected), 0.002)
    assert (labels(found) == labels(expected)).all()
    assert found["beats"]["rr_ms"].null_count() == 1
    assert spans(found, reason="mains", start_s=0, end_s=30).height == len(signal_uv)
    np.testing.assert_allclose(found["quality"]["mains_uv"], 400 / 2**0.5, rtol=0.1)


@RECORDS
@LEAD_SETS
@pytest.mark.parametrize(("up", "down"), [(1, 10), (16, 125), (257, 1000), (1, 3), (8, 1)])
def test_same_beats_at_any_rate(record, rows, up, down):
    signal_uv = excerpt(record)[0][rows]
    found = run(resample_poly(signal_uv, up, down, axis=1, padtype="line"), 1000 * up / down)
    expected = run(signal_uv)
    assert_same_beats(times(found), times(expected), max(0.004, 0.0012 * down / up))
    assert (labels(found) == labels(expected)).all()
    assert found["bad_spans"].is_empty()


@RECORDS
@pytest.mark.parametrize("n_leads", [2, 12])
@pytest.mark.parametrize("fault", ["flat", "gap", "white", "em", "ma"])
def test_one_bad_lead_changes_no_beat(record, n_leads, fault):
    signal_uv = excerpt(record)[0][:n_leads]
    expected = run(signal_uv)
    if fault in ("em", "ma"):
        signal_uv[1] += 5 * resample_poly(read_uv(f"nstdb/{fault}")[0][0, :10_800], 25, 9)
    else:
        white_uv = np.random.default_rng(1).normal(0, 2000, 30_000)
        signal_uv[1] = {"flat": 0, "gap": np.nan, "white": white_uv}[fault]
    found = run(signal_uv)
    assert_same_beats(times(found), times(expected), 0.02)
    assert (labels(found) == labels(expected)).all()
    assert set(found["bad_spans"]["lead"]) == {"A1"}
    assert (fault if fault in ("flat", "gap") else "noise") in found["bad_spans"]["reason"]


@LEAD_SETS
@pytest.mark.parametrize("value", [np.nan, 0.0, 3000.0])
@pytest.mark.parametrize(
    ("start", "stop"), [(0, 4100), (10_200, 11_000), (8300, 19_700), (26_000, 30_000)]
)
def test_a_gap_or_flat_span_loses_only_its_own_beats(rows, value, start, stop):
    signal_uv = excerpt()[0][rows]
    expected_s = times(run(signal_uv))
    assert np.abs(expected_s[:, None] - [start / 1000, stop / 1000]).min() > 0.05
    signal_uv[:, start:stop] = value
    found = run(signal_uv)

    outside_s = expected_s[(expected_s < start / 1000) | (expected_s > stop / 1000)]
    assert_same_beats(times(found), outside_s, 0.002)
    reason = "gap" if np.isnan(value) else "flat"
    assert found["bad_spans"]["reason"].to_list() == [reason] * len(signal_uv)
    assert found["bad_spans"].row(0)[1:3] == pytest.approx((start / 1000, stop / 1000), abs=0.003)
    assert found["exclusions"]["reason"].to_list() == [reason] * len(signal_uv)
    is_null = found["beats"]["rr_ms"].is_null().to_numpy()
    crosses = (outside_s[:-1] < start / 1000) & (outside_s[1:] > stop / 1000)
    assert is_null.tolist() == [True, *crosses]


@pytest.mark.parametrize("record", ["mitdb/203", "mitdb/207"])
def test_tables_are_the_same_however_the_recording_is_cut(record, monkeypatch):
    signal_uv, fs_hz, leads = read_uv(record)
    signal_uv = signal_uv[:, :300_000]
    signal_uv[0, 21_000:70_000] = np.nan
    signal_uv[:, 107_000:109_000] = 0
    signal_uv[1, 150_000:180_000] = signal_uv[1, 150_000:180_000].clip(-300, 300)
    whole = run(signal_uv, fs_hz, leads)
    assert {"gap", "flat", "clipped"} <= set(whole["bad_spans"]["reason"])
    monkeypatch.setattr(lead_values, "MAX_ROWS_IN_MEMORY", 2 * 37)  # on disk, and read in parts
    for name, table in run(signal_uv, fs_hz, leads, window_values=1).items():
        assert_frame_equal(table, whole[name], check_exact=True)
