"""What a deleted beat leaves behind."""

import numpy as np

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
