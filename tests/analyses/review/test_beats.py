"""Beats that a reviewer adds, deletes and relabels."""

from functools import cache

import numpy as np
import polars as pl
import pytest
import wfdb

from cohort.recording import BeatAnnotations
from cohort.study import Correction
from tests.analyses.beats.support import assemble, even, excerpt, labels, run, times, ventricular
from tests.support import data, read_uv


def edit(action, time_s, end_s=None, **cells):
    return Correction(action, "why", start_s=time_s, end_s=end_s, **cells)


@cache
def healthy(*corrections):
    signal_uv, leads = excerpt()
    return run(signal_uv, leads=leads, corrections=corrections)


def outcomes(found):
    return found["correction_outcomes"].select("outcome", "n_changed").rows()


def test_a_correction_of_the_first_release_keeps_the_text_that_keys_hash():
    assert repr(Correction("relabel", "why", None, "a", None, 2.5, None, "paced")) == (
        "Correction(action='relabel', reason='why', patient=None, recording='a', lead=None, "
        "start_s=2.5, end_s=None, label='paced')"
    )
    assert repr(edit("move", 1.0, to_s=1.3)) != repr(edit("move", 1.0, to_s=1.4))


def test_a_deleted_beat_joins_two_intervals():
    before = healthy()["beats"]
    found = healthy(edit("delete", before["time_s"][7] + 0.03))
    assert times(found).tolist() == np.delete(before["time_s"].to_numpy(), 7).tolist()
    assert found["beats"]["rr_ms"][7] == pytest.approx(before["rr_ms"][7:9].sum())
    assert found["corrected_values"].drop("lead", "automatic", "corrected").rows() == [
        (1, before["time_s"][7], "beat", "normal", None)
    ]


@pytest.mark.parametrize("off_s", [-0.07, 0.0, 0.04])
def test_a_beat_that_is_added_again_returns_to_its_time(off_s):
    before, at_s = healthy(), times(healthy())[7]
    found = healthy(edit("delete", at_s), edit("add", at_s + off_s))
    np.testing.assert_allclose(times(found), times(before), atol=0.001)
    assert found["beats"]["label", "rhythm"].equals(before["beats"]["label", "rhythm"])
    assert outcomes(found) == [("applied", 1)] * 2


def test_a_beat_of_a_new_shape_is_added_at_its_complex_among_annotated_ones():
    true_s = even(60, 20)
    signal_uv = assemble(true_s, lambda beat_uv, k: ventricular(beat_uv) if k == 9 else beat_uv)
    given = BeatAnnotations(tuple(np.delete(true_s, 9)), ("N",) * (true_s.size - 1))
    added = edit("add", true_s[9] + 0.05, label="ventricular")
    found = run(signal_uv, annotations=given, corrections=(added,))
    assert times(found)[9] == pytest.approx(true_s[9], abs=0.03)
    assert np.flatnonzero(labels(found) != "normal").tolist() == [9]


def test_the_beat_after_a_deleted_false_one_is_labelled_again():
    true_s = np.sort(np.append(even(50, 30), 13.2))
    signal_uv = assemble(true_s)
    assert set(labels(run(signal_uv))[11:13]) == {"premature"}
    found = run(signal_uv, corrections=(edit("delete", 13.2),))
    assert set(labels(found)) == {"normal"}
    changed = found["corrected_values"].filter(what="label")
    assert changed.select("number", "automatic_label", "corrected_label").rows() == [
        (1, "premature", "normal")
    ]


def test_a_beat_that_is_there_is_not_added_twice():
    found = healthy(edit("add", times(healthy())[3] + 0.06))
    assert found["beats"].equals(healthy()["beats"])
    assert outcomes(found) == [("applied", 0)]


def test_later_rows_win_over_a_span():
    time_s = times(healthy())
    found = healthy(
        edit("relabel", time_s[4] - 0.1, time_s[8] + 0.1, label="noisy"),
        edit("relabel", time_s[6], label="paced"),
    )
    assert labels(found)[3:10].tolist() == [
        *("normal", "noisy", "noisy", "paced", "noisy", "noisy", "normal")
    ]
    assert found["corrected_values"]["number"].to_list() == [1, 1, 1, 1, 2]


@pytest.mark.parametrize("settings", [None, {"beats.max_rate_bpm": 220}])
def test_a_shape_is_the_ventricular_beats_of_the_reference_under_any_settings(settings):
    signal_uv, fs_hz, leads = read_uv("mitdb/119")
    marks = wfdb.rdann(str(data("mitdb", "119")), "atr", sampto=43_000)
    ectopic_s = marks.sample[np.array(marks.symbol) == "V"] / fs_hz
    family = edit("relabel", ectopic_s[5], label="paced", scope="shape")
    found = run(signal_uv[:, :43_000], fs_hz, leads, corrections=(family,), settings=settings)
    np.testing.assert_allclose(times(found)[labels(found) == "paced"], ectopic_s, atol=0.1)


@pytest.mark.parametrize("is_added_again", [False, True])
def test_a_deleted_beat_still_names_its_shape(is_added_again):
    at_s, n_beats = round(times(healthy())[7], 4), times(healthy()).size
    earlier = [edit("delete", at_s), *[edit("add", at_s)] * is_added_again]
    found = healthy(edit("relabel", at_s, label="paced", scope="shape"), *earlier)
    assert (labels(found) == "paced").sum() == n_beats - 1
    found = healthy(*earlier, edit("delete", at_s, scope="shape"))
    assert outcomes(found)[-1] == ("applied", n_beats - 1)


@pytest.mark.parametrize(
    ("correction", "outcome", "words"),
    [
        (edit("delete", 0.3), "unmatched", "No beat is within 0.1 s of 0.3 s"),
        (edit("delete", 40.0, 50.0), "unmatched", "No beat lies between 40 s and 50 s"),
        (edit("add", 31.0), "unmatched", "outside the recording's 30 s"),
        (edit("add", 20.5), "refused", "No lead has a signal"),
    ],
)
def test_an_edit_that_does_nothing_is_reported(correction, outcome, words):
    signal_uv, leads = excerpt()
    signal_uv[:, 20_000:21_000] = np.nan
    found = run(signal_uv, leads=leads, corrections=(correction,))
    row = found["correction_outcomes"].row(0, named=True)
    assert row["outcome"] == outcome and words in row["detail"]
    assert found["warnings"].filter(pl.col("check") == "corrections").height == 1


def test_edits_make_a_noisy_recording_agree_with_its_reference():
    signal_uv, fs_hz, leads = read_uv("mitdb/203")
    marks = wfdb.rdann(str(data("mitdb", "203")), "atr")
    true_s = marks.sample[np.isin(marks.symbol, list("NVFaQ"))] / fs_hz

    def without_partner(some_s, others_s):
        return some_s[np.abs(some_s[:, None] - others_s).min(axis=1) > 0.15].tolist()

    found_s = times(run(signal_uv, fs_hz, leads))
    edits = [edit("delete", at_s) for at_s in without_partner(found_s, true_s)]
    edits += [edit("add", at_s) for at_s in without_partner(true_s, found_s)]
    assert {each.action for each in edits} == {"add", "delete"}
    after_s = times(run(signal_uv, fs_hz, leads, corrections=tuple(edits)))
    assert without_partner(true_s, after_s) == without_partner(after_s, true_s) == []


def test_every_beat_may_go_and_the_first_may_come():
    assert healthy(edit("delete", 0.0, 30.0))["exclusions"]["reason"].to_list() == ["no_beats"]
    at_s = times(healthy())[2]
    none = BeatAnnotations((), ())
    found = run(excerpt()[0], annotations=none, corrections=(edit("add", at_s + 0.03),))
    assert times(found) == pytest.approx([at_s], abs=0.015)
