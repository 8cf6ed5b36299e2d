import numpy as np
import polars as pl
import pytest

import cohort
from benchmarks.frames import as_rows
from benchmarks.validation import hf_imposed as imposed
from cohort.analyses.declare import Inputs, Span
from cohort.analyses.ecg import Ecg
from cohort.analyses.hfqrs.stress import STRESS_ANALYSIS, largest_fall, verdict
from cohort.analyses.hfqrs.stress_decimated import DECIMATED_ANALYSIS, at_half_rate, pair_averaged
from cohort.analyses.hfqrs.waveforms import stress_beats
from cohort.leads import STANDARD
from cohort.recording import Channel, Scale, Signal, in_memory
from cohort.settings import resolve
from tests.analyses.hfqrs.recordings import falling, reasons, recording, standard
from tests.support import data, read_uv, run_analysis

THREE = ["V4", "V5", "V6"]


def stress(signal_uv, fs_hz=1000.0, leads=STANDARD, analysis=STRESS_ANALYSIS, **settings):
    settings = {f"stress.{key}": value for key, value in settings.items()}
    return run_analysis(analysis, signal_uv, fs_hz, leads, phase="stress", settings=settings)


def positive(tables):
    return standard(tables["stress_leads"]).filter("positive")["lead"].to_list()


def test_the_verdict_for_every_count_of_positive_and_noisy_leads():
    non_diagnostic_from = {0: 4, 1: 2, 2: 1}
    for n_positive in range(13):
        for n_noisy in range(13 - n_positive):
            expected = "ischemic"
            if n_positive < 3:
                unclear = n_noisy >= non_diagnostic_from[n_positive]
                expected = "non_diagnostic" if unclear else "non_ischemic"
            assert verdict(n_positive, n_noisy, resolve().stress) == expected


@pytest.mark.parametrize(
    ("n_positive", "n_noisy", "expected"),
    [
        (3, 5, "ischemic"),
        (2, 0, "non_ischemic"),
        (2, 1, "non_diagnostic"),
        (1, 1, "non_ischemic"),
        (1, 2, "non_diagnostic"),
        (0, 3, "non_ischemic"),
        (0, 4, "non_diagnostic"),
    ],
)
def test_each_boundary_of_the_rule_on_a_recording(n_positive, n_noisy, expected):
    # The noisy leads fall too, and must not count for it.
    fallen = [*STANDARD[:n_noisy], *THREE[:n_positive]]
    noise_uv = np.where(np.arange(12) < n_noisy, 30.0, 1.0)
    tables = stress(recording(70, peak_uv=falling(fallen, 70), noise_uv=noise_uv))
    assert tables["stress"].row(0) == (expected, n_positive, n_noisy)
    assert all("noisy_lead" in reasons(tables, lead) for lead in STANDARD[:n_noisy])


@pytest.mark.parametrize("halve", [False, True])
@pytest.mark.parametrize(("n_leads", "expected"), [(3, "ischemic"), (2, "non_ischemic")])
@pytest.mark.parametrize("record", ["patient165/s0322lre", "patient117/s0291lre"])
def test_a_70_percent_fall_in_real_beats(record, n_leads, expected, halve):
    rows = [7, 8, 9][:n_leads]
    signal_uv = imposed.with_fall(read_uv(f"ptb/{record}")[0][:12], 1000, rows)
    tables = stress(imposed.halved(signal_uv), 500) if halve else stress(signal_uv)
    assert tables["stress"]["verdict"][0] == expected
    fallen = tables["stress_leads"].filter("positive", pl.col("lead").is_in(STANDARD))
    assert fallen["lead"].to_list() == [STANDARD[row] for row in rows]
    assert fallen["reduction_percent"].to_numpy() == pytest.approx(70, abs=7)


@pytest.mark.parametrize("fs_hz", [500.0, 1000.0])
def test_a_test_that_reaches_190_beats_a_minute(fs_hz):
    def bpm(time_s):
        return np.interp(time_s, [10, 80], [80, 190])

    tables = stress(recording(121, fs_hz, bpm=bpm, peak_uv=falling(THREE, 120)), fs_hz)
    assert tables["stress"].row(0) == ("ischemic", 3, 0)
    at_peak = standard(tables["hfqrs"]).filter(time_s=110.0)
    assert at_peak["n_beats"].min() >= 31
    white_uv = np.sqrt(0.9 * 100 / (fs_hz / 2) / 31.5)
    assert at_peak["noise_uv"].median() == pytest.approx(white_uv, rel=0.25)


def test_a_reduction_runs_from_a_maximum_to_a_later_minimum():
    assert largest_fall(np.array([1, 2, np.nan, 6, 5.0]), 1, 0.5) == (3, 4)
    assert largest_fall(np.array([np.nan, 4, 1.5, 9, 6.0]), 1, 0.5) == (1, 2)
    rising = stress(recording(70, peak_uv=falling(STANDARD, 70, share=-2.0)))
    assert rising["stress"].row(0) == ("non_ischemic", 0, 0)


@pytest.mark.parametrize(("share", "expected"), [(0.47, []), (0.54, THREE)])
def test_the_relative_threshold(share, expected):
    assert positive(stress(recording(91, peak_uv=falling(THREE, 90, share, 30.0)))) == expected


@pytest.mark.parametrize(
    ("fs_hz", "factor", "expected"), [(500.0, 1, []), (500.0, 0.85, THREE), (1000.0, 0.85, [])]
)
def test_the_absolute_threshold_and_its_factor_at_500_hz(fs_hz, factor, expected):
    signal_uv = recording(91, fs_hz, peak_uv=falling(THREE, 90, peak_uv=4.0), noise_uv=0.2)
    falls_uv = stress(signal_uv, fs_hz)["stress_leads"].filter(pl.col("lead").is_in(THREE))
    signal_uv *= 0.93 / falls_uv["reduction_uv"].mean()
    assert positive(stress(signal_uv, fs_hz, factor_at_500hz=factor)) == expected


def test_only_standard_leads_count_and_missing_ones_are_noisy():
    signal_uv = recording(70, peak_uv=falling(THREE, 70))
    renamed = stress(signal_uv, leads=[*STANDARD[:9], "V7", "V8", "V9"])
    assert renamed["stress_leads"]["positive"].sum() == 3
    assert renamed["stress"].row(0) == ("non_ischemic", 0, 3)
    assert reasons(renamed, "V5") == {"missing_lead"}
    assert stress(signal_uv[10:], leads=STANDARD[10:])["stress"].row(0) == ("non_diagnostic", 2, 10)


def test_a_short_test_has_averages_but_no_verdict():
    tables = stress(recording(45, peak_uv=falling(THREE, 45)))
    assert tables["stress"].row(0) == ("non_diagnostic", None, None)
    assert "too_short" in reasons(tables)
    assert tables["hfqrs"]["hfqrs_uv"].count() == 4 * 16


@pytest.mark.parametrize("noise_uv", [0, 60])
def test_resting_records_are_never_ischemic(noise_uv):
    muscle_uv, verdicts = read_uv("nstdb/ma")[0], []
    for path in pl.read_csv(data("ptb", "rest.csv"))["path"]:
        signal_uv = read_uv(f"ptb/{path.removesuffix('.hea')}")[0][:12]
        if noise_uv:
            signal_uv += imposed.muscle_noise_uv(muscle_uv, signal_uv.shape, noise_uv)
        verdicts.append(stress(signal_uv)["stress"]["verdict"][0])
    assert "ischemic" not in verdicts
    assert verdicts.count("non_ischemic") >= 12


def test_pair_averaging_calibrates_and_keeps_gaps():
    counts = np.array([[1, 3, 5, -99, 10, 20, 7]], np.int16)
    channel = Channel("I", "I", "uV", (Scale(0.5, 1.0),))
    half = pair_averaged(
        Signal(1000, 7, (channel,), counts.dtype, -99, lambda a, b: counts[:, a:b])
    )
    assert (half.fs_hz, half.n_samples) == (500, 3)
    np.testing.assert_array_equal(half.read_physical([0], 0, 3), [[0.5, np.nan, 7.0]])


def test_omers_experiment_equals_the_analysis_of_a_decimated_file():
    signal_uv = recording(70.001, peak_uv=falling(THREE, 70), noise_uv=0.2)
    both = cohort.analyze(signal_uv, 1000, STANDARD, phase="stress", preset="omer")
    direct = stress(imposed.halved(signal_uv), 500)
    halved = both["stress_curves"].filter("decimated")["hfqrs_uv"].to_numpy()
    assert halved == pytest.approx(direct["stress_curves"]["hfqrs_uv"].to_numpy(), rel=1e-3)
    outcome = both["stress_decimated"].row(0, named=True)
    assert (outcome["verdict"], outcome["n_positive"]) == ("ischemic", 3)
    assert outcome["amplitude_ratio"] == pytest.approx(np.cos(np.pi * 200 / 1000), abs=0.02)

    ecg = Ecg(in_memory(signal_uv, 1000, STANDARD), resolve().leads)
    inputs = as_rows(Inputs(ecg, resolve(), Span("stress", 0, ecg.duration_s), both))
    peaks = []
    for decimated, own in ((False, inputs), (True, at_half_rate(inputs))):
        lead = both["stress_leads"].filter(lead="V5", decimated=decimated).row(0, named=True)
        beat = stress_beats(own, lead["max_s"])["V5"]
        in_qrs = (beat.time_ms >= 0) & (beat.time_ms < beat.qrs_ms)
        assert np.sqrt(np.mean(beat.filtered_uv[in_qrs] ** 2)) == pytest.approx(lead["max_uv"])
        hz, _, filtered = beat.spectrum()
        assert hz[filtered.argmax()] == pytest.approx(200, abs=8)
        peaks.append(filtered.max())
    assert peaks[1] / peaks[0] == pytest.approx(outcome["amplitude_ratio"], abs=0.03)


def test_a_500_hz_test_is_not_halved_again():
    tables = stress(recording(11, 500.0), 500, analysis=DECIMATED_ANALYSIS)
    assert tables["stress_decimated"].is_empty()
    assert "too_slow" in reasons(tables)
