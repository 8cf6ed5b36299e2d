"""What a deleted beat leaves behind."""

import numpy as np
import pytest

from cohort.analyses.beats import BEATS_ANALYSIS
from cohort.study import Correction
from tests.analyses.beats.support import excerpt
from tests.support import run_analysis


def beats(*corrections, fs_hz=1000.0, **options):
    signal_uv, leads = excerpt(seconds=30)
    return run_analysis(BEATS_ANALYSIS, signal_uv, fs_hz, leads, corrections=corrections, **options)


def test_the_label_of_a_deleted_beat_does_not_pass_to_its_neighbour_in_a_fast_heart():
    mouse = {"fs_hz": 8000.0, "settings": {"beats.max_rate_bpm": 900, "beats.min_rate_bpm": 200}}
    time_s = beats(**mouse)["beats"]["time_s"]
    assert np.diff(time_s).max() < 0.15
    found = beats(
        Correction("relabel", "why", start_s=time_s[9], label="paced"),
        Correction("delete", "why", start_s=time_s[9]),
        **mouse,
    )
    assert "paced" not in found["beats"]["label"]
    assert found["correction_outcomes"]["outcome"].to_list() == ["unmatched", "applied"]


def test_a_deleted_span_warns_of_its_interval_unless_it_is_excluded_too():
    time_s = beats()["beats"]["time_s"]
    span = {"start_s": time_s[10] - 0.2, "end_s": time_s[15] + 0.4}
    one, many = Correction("delete", "one", start_s=time_s[3]), Correction("delete", "hum", **span)
    found, pause_s = beats(one, many), time_s[16] - time_s[9]
    assert found["beats"]["rr_ms"].max() == pytest.approx(1000 * pause_s)
    (message,) = found["warnings"]["message"]
    assert f"'delete: hum' leaves an RR interval of {pause_s:.1f} s" in message
    assert found["correction_outcomes"]["outcome"].to_list() == ["applied"] * 2
    assert found["correction_outcomes"]["detail"].is_null().to_list() == [True, False]

    found = beats(many, Correction("exclude", "hum", **span))
    assert found["warnings"].is_empty() and found["beats"]["rr_ms"].max() < 1200
