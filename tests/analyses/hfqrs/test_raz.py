from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import signal as dsp

from benchmarks.frames import as_rows, framed
from benchmarks.validation import hf_imposed as imposed
from benchmarks.validation.zones import half_pairs, kappa, rest_records
from cohort.analyses.declare import Inputs, Span
from cohort.analyses.ecg import Ecg
from cohort.analyses.hfqrs.raz import RAZ_ANALYSIS
from cohort.analyses.hfqrs.waveforms import filter_responses, rest_templates
from cohort.errors import RecordingError
from cohort.leads import STANDARD
from cohort.recording import in_memory
from cohort.settings import resolve
from tests.analyses.hfqrs.recordings import beat_times_s, reasons, recording, standard
from tests.support import data, read_uv, run_analysis


def rest(signal_uv, fs_hz=1000.0, leads=STANDARD, **options):
    return run_analysis(RAZ_ANALYSIS, signal_uv, fs_hz, leads, **options)


@pytest.mark.parametrize("fs_hz", [500.0, 1000.0, 2048.0])
def test_two_bursts_give_a_wide_zone_and_one_gives_none(fs_hz):
    one = standard(rest(recording(31, fs_hz), fs_hz)["raz"])
    assert one.select("raz", "wide", "width_ms", "n_zones").rows() == [(False, False, None, 0)] * 12
    two = standard(rest(recording(31, fs_hz, bursts_ms=(-16, 16)), fs_hz)["raz"])
    assert two.select("raz", "wide", "n_zones").rows() == [(True, True, 1)] * 12

    time_ms = np.arange(-100, 100, 0.05)
    envelope = np.abs(dsp.hilbert(sum(imposed.burst_uv(time_ms - at, 1) for at in (-16, 16))))
    valley = envelope[np.abs(time_ms) < 16]
    true_ms = 0.05 * (valley < (valley.min() + valley.max()) / 2).sum()
    assert two["width_ms"].to_numpy() == pytest.approx(true_ms, rel=0.1)


def test_close_bursts_give_a_narrow_zone():
    raz = standard(rest(recording(31, bursts_ms=(-6.25, 6.25), peak_uv=40.0))["raz"])
    assert raz.select("raz", "wide").rows() == [(True, False)] * 12


@pytest.mark.parametrize("setting", [{"raz.peak_span_ms": 45}, {"raz.peak_span_points": 9}])
def test_a_longer_span_merges_two_bursts(setting):
    def second(number, time_s, time_ms):
        return imposed.burst_uv(time_ms - 16, 10)

    signal_uv = recording(31, bursts_ms=(-16,), extra=second)
    assert standard(rest(signal_uv)["raz"])["raz"].all()
    assert not standard(rest(signal_uv, settings=setting)["raz"])["raz"].any()


def test_about_a_third_of_real_leads_have_a_zone_and_it_repeats():
    records = rest_records(data())
    whole = standard(pl.concat(record.rest["raz"] for record in records))
    assert 0.20 <= whole["raz"].mean() <= 0.45
    halves = half_pairs(records)
    assert halves.height > 150
    assert min(kappa(halves[name], halves[f"{name}_2"]) for name in ("raz", "wide")) > 0.67


def test_only_the_leads_behind_a_stated_low_pass_are_null():
    signal = in_memory(recording(31), 1000, STANDARD)
    channels = [replace(c, lowpass_hz=100.0 if c.lead == "V2" else 500.0) for c in signal.channels]
    tables, settings = rest(recording(31)), resolve()
    ecg = Ecg(replace(signal, channels=tuple(channels)), settings.leads)
    found = framed(RAZ_ANALYSIS.run, Inputs(ecg, settings, Span("rest", 0, 31), tables))
    found = {table.name: rows for table, rows in found.items()}
    for name in ("raz", "hfqrs"):
        assert set(found[name].filter(pl.col("hfqrs_uv").is_null())["lead"]) == {
            "V2",
            "X",
            "Y",
            "Z",
        }
    assert reasons(found, "V2") == {"filtered"}


@pytest.mark.parametrize(("share", "expected"), [(0.26, False), (0.34, True)])
def test_the_second_burst_needs_30_percent(share, expected):
    def second(number, time_s, time_ms):
        return imposed.burst_uv(time_ms - 20, 40 * share)

    signal_uv = recording(31, bursts_ms=(-20,), peak_uv=40.0, extra=second)
    assert standard(rest(signal_uv)["raz"])["raz"].to_list() == [expected] * 12


def test_noise_makes_no_zone_beside_a_faint_burst():
    raz = standard(rest(recording(31, peak_uv=3.0, noise_uv=6.0))["raz"])
    assert raz["raz"].count() >= 10
    assert not raz["raz"].any()


@pytest.mark.parametrize("n_beats", [25, 26])
def test_a_template_needs_more_than_25_beats(n_beats):
    duration_s = beat_times_s(60)[n_beats - 1] + 0.6
    tables = rest(recording(duration_s))
    assert tables["raz"]["n_beats"].to_list() == [n_beats] * 16
    assert tables["raz"]["hfqrs_uv"].count() == 16 * (n_beats > 25)
    assert ("too_few_beats" in reasons(tables)) == (n_beats == 25)


def test_the_template_comes_from_the_largest_group_though_it_starts_late():
    in_v5 = (np.array(STANDARD) == "V5")[:, None]

    def other_shape(number, time_s, time_ms):
        dent_uv = 1500 * np.exp(-(((time_ms + 15) / 8) ** 2)) + imposed.burst_uv(time_ms, 30)
        return in_v5 * (number < 20 or number % 5 == 0) * dent_uv

    row = rest(recording(61, extra=other_shape))["raz"].filter(lead="V5").row(0, named=True)
    assert row["n_beats"] == sum(k % 5 > 0 for k in range(20, beat_times_s(61).size))
    assert row["hfqrs_uv"] == pytest.approx(imposed.burst_rms_uv(15, row["qrs_ms"]), rel=0.05)


def test_gain_sign_and_offset_change_nothing_else():
    signal_uv = read_uv("ptb/patient104/s0306lre")[0][:12, :40_000]
    plain, flipped = (rest(x)["raz"] for x in (signal_uv, 30_000 - 0.5 * signal_uv))
    assert plain["hfqrs_uv"].count() == 16
    energy_uv = [(raz["hfqrs_uv"] * raz["qrs_ms"].sqrt()).to_numpy() for raz in (plain, flipped)]
    assert energy_uv[1] == pytest.approx(0.5 * energy_uv[0], rel=0.01)


def body_surface(n_leads, duration_s):
    """Return mixtures of real leads against Wilson's terminal, which the first three form."""
    mixing = np.random.default_rng(4).normal(0, 0.1, (n_leads, 12))
    mixing[np.arange(n_leads), 6 + np.arange(n_leads) % 6] += 1
    mixing[:3] -= mixing[:3].mean(axis=0)
    signal_uv = mixing.astype(np.float32) @ recording(duration_s, 2048.0)
    return signal_uv, ["RA", "LA", "LL", *(f"A{k}" for k in range(3, n_leads))], mixing.sum(axis=1)


def test_a_256_lead_map_is_referred_to_wilsons_terminal():
    signal_uv, leads, gains = body_surface(256, 23)
    reference_uv = 0.7 * recording(23, 2048.0, peak_uv=60.0)[9]
    options = {"preset": "guillem", "settings": {"leads.wilson_electrodes": "ra, LA, LL"}}
    raz = rest(signal_uv - reference_uv, 2048, leads, **options)["raz"][3:]
    true_uv = imposed.burst_rms_uv(15, raz["qrs_ms"].to_numpy()) * np.abs(gains[3:])
    assert raz["hfqrs_uv"].to_numpy() == pytest.approx(true_uv, rel=0.05, abs=0.1)
    with pytest.raises(RecordingError, match="names ra, which"):
        rest(signal_uv[1:4], 2048, leads[1:4], **options)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_only_leads_with_over_half_a_percent_of_mains_are_notched(mains_hz):
    clean_uv = recording(41)[6:]
    above_1_hz = dsp.sosfiltfilt(dsp.butter(8, 1, "highpass", fs=1000, output="sos"), clean_uv)
    shares = np.array([0, 0.003, 0.007, 0.05, 0.5, 0])[:, None]
    hum = np.sqrt(2) * np.sin(2 * np.pi * (mains_hz + 0.03) * np.arange(41_000) / 1000)
    signal_uv = clean_uv + np.sqrt(shares) * above_1_hz.std(axis=1, keepdims=True) * hum
    tables = rest(signal_uv, leads=STANDARD[6:], preset="guillem")
    raz = tables["raz"]
    assert raz["notch_hz"].to_list() == [None, None, mains_hz, mains_hz, mains_hz, None]
    true_uv = imposed.burst_rms_uv(15, raz["qrs_ms"].to_numpy())
    assert raz["hfqrs_uv"].to_numpy() == pytest.approx(true_uv, rel=0.05)


def test_the_high_pass_removes_wander_for_hfqrs_and_leaves_st_alone():
    wander_uv = 1000 * np.sin(2 * np.pi * 0.2 * np.arange(41_000) / 1000)
    signal_uv = recording(41)[6:] + wander_uv
    plain, filtered = (
        rest(signal_uv, leads=STANDARD[6:], settings={"hfqrs.highpass_hz": hz}) for hz in (0, 1)
    )
    assert plain["measures"].equals(filtered["measures"])
    assert filtered["raz"]["hfqrs_uv"].to_numpy() == pytest.approx(
        plain["raz"]["hfqrs_uv"], rel=0.02
    )
    hz, gains = filter_responses(resolve("guillem"), 2048)
    halves = {"highpass": 1, "notch": 50.5, "envelope": 132, "band": 250}
    assert [np.interp(at, hz, gains[k]) for k, at in halves.items()] == pytest.approx(
        [0.5] * 4, abs=0.01
    )


def test_the_waveforms_are_those_that_the_table_measures():
    signal_uv = read_uv("ptb/patient002/s0015lre")[0][:12, :40_000]
    tables, settings = rest(signal_uv), resolve()
    ecg = Ecg(in_memory(signal_uv, 1000, STANDARD), settings.leads)
    templates = rest_templates(as_rows(Inputs(ecg, settings, Span("rest", 0, 40), tables)))
    with_zone = tables["raz"].filter("raz")
    assert 0 < with_zone.height == sum(bool(found.zones_ms) for found in templates.values())
    for row in with_zone.iter_rows(named=True):
        found = templates[row["lead"]]
        start_ms, end_ms = max(found.zones_ms, key=np.ptp)
        assert (start_ms, end_ms - start_ms) == pytest.approx(
            (row["zone_start_ms"], row["width_ms"]), abs=1e-3
        )
        fine_uv = dsp.resample_poly(found.beat.filtered_uv, 8, 1)
        expected_uv = dsp.sosfiltfilt(dsp.butter(4, 132, fs=8000, output="sos"), np.abs(fine_uv))
        time_ms = found.beat.time_ms[0] + np.arange(fine_uv.size) / 8
        at_ms = np.arange(row["qrs_ms"])
        assert np.interp(at_ms, found.envelope_time_ms, found.envelope_uv) == pytest.approx(
            np.interp(at_ms, time_ms, expected_uv), abs=0.03 * expected_uv.max()
        )


def test_mains_that_spoils_every_lead_is_notched_before_the_qrs_is_marked():
    clean_uv = recording(41)
    hum_uv = 300 * np.sin(2 * np.pi * 50 * np.arange(41_000) / 1000)
    clean, humming = (rest(x, preset="guillem") for x in (clean_uv, clean_uv + hum_uv))
    assert not standard(humming["measures"])["usable"].all()
    found_uv, true_uv = (standard(t["raz"])["hfqrs_uv"].to_numpy() for t in (humming, clean))
    assert found_uv == pytest.approx(true_uv, rel=0.05)
