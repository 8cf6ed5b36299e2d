"""Bad spans, and recordings that hold no beats."""

from dataclasses import replace

import numpy as np
import pytest

from cohort.analyses.beats.analysis import find_beats
from cohort.analyses.declare import Inputs, Span
from cohort.analyses.ecg import Ecg
from cohort.recording import Channel, Scale, in_memory
from cohort.settings import Settings
from cohort.tables.study import EXCLUSIONS
from tests.analyses.beats.support import assert_same_beats, excerpt, labels, run, spans, times
from tests.support import data, read_uv


@pytest.mark.parametrize(("folder", "least"), [("ptb", 0.995), ("ptbxl", 0.995), ("ludb", 0.99)])
def test_ordinary_recordings_are_usable(folder, least):
    headers = sorted(data(folder).rglob("*.hea"))[:: 1 if folder == "ptbxl" else 3]
    found = [run(*read_uv(str(h.relative_to(data()).with_suffix("")))) for h in headers]
    assert np.mean([tables["quality"]["usable_share"].mean() for tables in found]) > least


def test_a_recording_without_an_ecg_lead():
    channel = Channel("ABP", "ABP", "mmHg", (Scale(1.0),), is_ecg=False)
    signal = replace(in_memory(np.zeros((1, 5000)), 250, ["ABP"]), channels=(channel,))
    inputs = Inputs(Ecg(signal, Settings().leads), Settings(), Span("rest", 0, 20))
    assert find_beats(inputs)[EXCLUSIONS]["reason"].tolist() == ["no_leads"]


def test_a_small_lead_among_large_ones_is_usable():
    signal_uv, leads = excerpt()
    signal_uv[8] /= 50
    assert run(signal_uv, leads=leads)["bad_spans"].is_empty()


def test_the_steps_of_a_coarsely_stored_record_are_no_faults():
    signal_uv, _ = excerpt()
    found = run(np.round(signal_uv / 30) * 30)
    assert set(labels(found)) == {"normal"}
    assert found["bad_spans"].is_empty()


def test_derived_leads_have_the_faults_of_their_inputs():
    signal_uv, leads = excerpt()
    rows = [0, 1, *range(6, 12)]
    signal_uv[0, 5000:6000] = np.nan
    signal_uv[7, 20_000:24_000] = 0
    found = run(signal_uv[rows], leads=[leads[row] for row in rows])
    gap = spans(found, reason="gap", start_s=5, end_s=6)
    assert set(gap["lead"]) == {"I", "III", "aVR", "-aVR", "aVL", "aVF", "X", "Y", "Z"}
    assert set(spans(found, reason="flat")["lead"]) == {"V2", "X", "Y", "Z"}
    assert found["exclusions"].select("lead", "reason").rows() == [("I", "gap"), ("V2", "flat")]
    assert found["beats"]["rr_ms"].null_count() == 1
    usable = dict(found["quality"].select("lead", "usable_share").rows())
    assert [usable[lead] for lead in ("I", "II", "V2")] == pytest.approx([29 / 30, 1, 26 / 30])


def test_a_brief_hold_that_hides_a_beat_is_flat():
    signal_uv, _ = excerpt()
    at = round(times(run(signal_uv))[5] * 1000)
    same = at + 400 + np.abs(signal_uv[3, at + 400 : at + 600] - signal_uv[3, at - 90]).argmin()
    signal_uv[3, at - 90 : same] = signal_uv[3, at - 90]
    assert run(signal_uv)["bad_spans"].select("lead", "reason").rows() == [("A3", "flat")]


def test_scattered_missing_samples_lose_no_beat():
    signal_uv, _ = excerpt()
    expected_s = times(run(signal_uv))
    signal_uv[:, 137::1291] = np.nan
    found = run(signal_uv)
    assert_same_beats(times(found), expected_s, 0.001)
    assert spans(found, lead="A0", reason="gap").height == len(range(137, 30_000, 1291))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("down", [1, 4])
def test_clipped_r_waves(sign, down):
    signal_uv = sign * excerpt()[0][:, ::down]
    expected_s = times(run(signal_uv, 1000 / down))
    part = signal_uv[10, 10_000 // down : 20_000 // down]
    part[:] = sign * np.minimum(sign * part, 0.5 * (sign * part).max())
    found = run(signal_uv, 1000 / down)
    assert_same_beats(times(found), expected_s, 0.003)
    clipped = spans(found, lead="A10", reason="clipped")
    assert set(found["bad_spans"]["lead"]) == {"A10"}
    is_covered = [
        ((clipped["start_s"] < t + 0.05) & (clipped["end_s"] > t - 0.05)).any() for t in expected_s
    ]
    assert is_covered == ((expected_s > 10) & (expected_s < 20)).tolist()


def test_a_lead_that_drifts_into_its_rail_is_flagged():
    signal_uv, _ = excerpt()
    drift_uv = 6000 * np.exp(-0.5 * ((np.arange(30_000) - 15_000) / 500) ** 2)
    signal_uv[2] = np.minimum(signal_uv[2] - signal_uv[2].mean() + drift_uv, 5000)
    clipped = spans(run(signal_uv), lead="A2", reason="clipped")
    assert clipped["start_s"].min() < 14.95 < 15.02 < clipped["end_s"].max()


def test_real_clipping():
    found = run(*read_uv("qtdb/sel42"))
    assert set(found["bad_spans"]["reason"]) == {"clipped"}
    assert found["quality"]["usable_share"].to_list() == pytest.approx([0, 1], abs=0.01)


def test_noise_is_flagged_where_it_is_and_the_limit_is_a_setting():
    signal_uv, _ = excerpt()
    signal_uv[7, 10_000:20_000] += np.random.default_rng(0).normal(0, 400, 10_000)
    found = run(signal_uv)
    ((lead, start_s, end_s, reason),) = found["bad_spans"].rows()
    assert (lead, reason) == ("A7", "noise")
    assert (start_s, end_s) == pytest.approx((10, 20), abs=0.6)
    assert set(labels(found)) == {"normal"}
    assert run(signal_uv, settings={"quality.max_noise_ratio": 5})["bad_spans"].is_empty()


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape, np.float32) * 100


BEATLESS = {
    "empty": (lambda: np.zeros((2, 0)), ["too_short"]),
    "one sample": (lambda: np.ones((2, 1)), ["too_short"]),
    "flat": (lambda: np.full((2, 5000), 7.0), ["flat", "flat", "no_beats"]),
    "briefly flat": (lambda: np.zeros((1, 130)), ["flat", "no_beats"]),
    "missing": (lambda: np.full((1, 5000), np.nan), ["gap", "no_beats"]),
    "hours of noise": (lambda: noise(1, 3 * 3600 * 250), ["noise", "no_beats"]),
    "noise in 12 leads": (lambda: noise(12, 30_000), ["noise"] * 12 + ["no_beats"]),
    "random walk": (lambda: noise(2, 100_000).cumsum(axis=1), ["noise", "noise", "no_beats"]),
    "muscle noise": (lambda: read_uv("nstdb/ma")[0], ["noise", "noise", "no_beats"]),
    "mains": (
        lambda: 400 * np.sin(np.arange(9000) * np.pi * 0.4) + noise(9000) / 50,
        ["noise", "no_beats"],
    ),
    "tremor": (lambda: 400 * np.sin(np.arange(9000) * 0.2), ["noise", "no_beats"]),
    "ramp": (lambda: np.arange(9000.0), ["noise", "no_beats"]),
}


@pytest.mark.parametrize("name", BEATLESS)
def test_a_recording_without_beats_says_so(name):
    make, reasons = BEATLESS[name]
    found = run(make(), 360.0 if name == "muscle noise" else 250.0)
    assert found["beats"].is_empty()
    assert found["exclusions"]["reason"].to_list() == reasons
    assert (found["quality"]["usable_share"] == 0).all()


@pytest.mark.parametrize(
    ("fs_hz", "limits", "words"),
    [
        (50, {}, "50 Hz; beats are found from 100 to 8,000 Hz"),
        (8001, {}, "8001 Hz; beats are found from 100 to 8,000 Hz"),
        (250, {"beats.max_rate_bpm": 1200}, "needs at least 400 Hz"),
    ],
)
def test_a_rate_out_of_range_is_refused(fs_hz, limits, words):
    found = run(excerpt()[0], fs_hz, settings=limits)
    assert found["beats"].is_empty()
    ((reason, detail),) = found["exclusions"].select("reason", "detail").rows()
    assert reason == "sampling_rate"
    assert words in detail


@pytest.mark.parametrize("seed", range(60))
def test_awkward_recordings_give_ordered_beats_and_spans(seed):
    rng = np.random.default_rng(seed)
    fs_hz = rng.choice([100, 119.5, 239, 257, 500, 8000])
    signal_uv = excerpt()[0][: rng.integers(1, 4), :: max(round(1000 / fs_hz), 1)]
    signal_uv = signal_uv[:, : round(fs_hz * rng.choice([0.49, 0.51, 0.7, 2, 20]))]
    for _ in range(rng.integers(6)):
        start = rng.integers(signal_uv.shape[1])
        where = slice(start, start + round(fs_hz * rng.exponential(1)), rng.choice([1, 1, 2, 9]))
        signal_uv[rng.integers(len(signal_uv)) :, where] = rng.choice([np.nan, 0, 1e7, -3e4])
    found = run(signal_uv, fs_hz)
    duration_s = signal_uv.shape[1] / fs_hz
    assert (np.diff([-1e-9, *times(found), duration_s]) > 0).all()
    start_s, end_s = found["bad_spans"].select("start_s", "end_s")
    assert ((start_s >= 0) & (start_s < end_s) & (end_s <= duration_s)).all()
    assert "normal" in labels(found) or found["exclusions"]["lead"].has_nulls()
