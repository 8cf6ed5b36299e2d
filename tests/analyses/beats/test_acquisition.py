"""Printouts, stated filters, exchanged arm electrodes, overflow, and noise with no heart in it."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from benchmarks.frames import framed
from benchmarks.validation.acquisition import arms_exchanged, printout, wrapped
from cohort.analyses.declare import Inputs, Span
from cohort.analyses.ecg import Ecg
from cohort.analyses.hfqrs.averages import HFQRS_ANALYSIS
from cohort.analyses.measures import MEASURES_ANALYSIS
from cohort.analyses.order import with_needs
from cohort.analyses.plausibility import PLAUSIBILITY
from cohort.settings import Settings
from tests.analyses.beats.support import (
    HEALTHY,
    INFARCT,
    assert_same_beats,
    excerpt,
    labels,
    run,
    times,
)
from tests.sources.support import opened
from tests.support import data, read_uv, run_analysis


def checked(signal_uv, fs_hz, leads):
    return run_analysis(PLAUSIBILITY, signal_uv, fs_hz, leads)


def checks(tables):
    return tables["warnings"]["check"].to_list()


@pytest.mark.parametrize("case", ["no_strip", "strip", "strip_zeros"])
def test_a_printout_has_the_beats_of_the_whole(case):
    found, whole = (checked(*read_uv(f"cases/printout-3x4/{name}")) for name in (case, "whole"))
    assert labels(found).tolist() == ["normal"] * 12
    assert_same_beats(times(found), times(whole))
    assert not checks(found)


@pytest.mark.parametrize("record", [HEALTHY, INFARCT])
@pytest.mark.parametrize("fill", [np.nan, 0.0])
@pytest.mark.parametrize("strip", [None, 1])
def test_other_printouts_have_no_ventricular_beat_and_no_warning(record, fill, strip):
    signal_uv, leads = excerpt(record, 10)
    signal_uv -= np.median(signal_uv, axis=1, keepdims=True)
    found = checked(printout(signal_uv, fill, strip), 1000.0, leads)
    assert set(labels(found)) <= {"normal", "noisy"}
    assert np.sum(labels(found) == "normal") >= times(run(signal_uv)).size - 2
    assert not checks(found)


def test_a_printout_with_an_inverted_lead_still_breaks_einthovens_law():
    signal_uv, fs_hz, leads = read_uv("cases/printout-3x4/strip_zeros")
    signal_uv[2] *= -1
    assert checks(checked(signal_uv, fs_hz, leads)) == ["einthoven"]


def analysed(name):
    """Return the tables of an EDF case, whose channels carry its stated filters."""
    settings, tables = Settings(), {}
    with opened(data(f"cases/edf-prefilter/{name}.edf")) as recording:
        ecg = Ecg(recording.main_signal, settings.leads)
        for step in with_needs([PLAUSIBILITY, HFQRS_ANALYSIS]):
            tables = {table.name: table.frame({}) for table in step.tables} | tables
            inputs = Inputs(ecg, settings, Span("rest", 0.0, ecg.duration_s), dict(tables))
            tables |= {table.name: rows for table, rows in framed(step.run, inputs).items()}
    return tables


def test_a_monitors_filters_are_named_and_leave_no_hfqrs():
    found = analysed("monitor")
    message = found["warnings"].filter(check="filters")["message"].item()
    assert all(part in message for part in ("0.5 Hz high", "40 Hz low", "ST", "slopes", "HF-QRS"))
    assert found["hfqrs"]["hfqrs_uv"].is_null().all()
    assert "low-pass at 40 Hz" in " ".join(found["exclusions"]["detail"])


def test_diagnostic_filters_get_no_warning():
    assert "warnings" not in analysed("diagnostic")


@pytest.mark.parametrize("n_leads", [6, 12])
def test_exchanged_arm_electrodes_get_a_warning(n_leads):
    for case, expected in (("reversed", ["arm_reversal"]), ("right", [])):
        signal_uv, fs_hz, leads = read_uv(f"cases/arm-reversal/{case}")
        assert checks(checked(signal_uv[:n_leads], fs_hz, leads[:n_leads])) == expected


@pytest.mark.parametrize("record", [HEALTHY, INFARCT])
def test_exchanged_arm_electrodes_show_in_other_hearts(record):
    signal_uv, leads = excerpt(record, 10)
    assert checks(checked(arms_exchanged(signal_uv), 1000.0, leads)) == ["arm_reversal"]


def test_no_wrapped_amplitude_is_usable():
    found, right = (
        run_analysis(MEASURES_ANALYSIS, *read_uv(f"cases/wraparound/{name}"))
        for name in ("wrapped", "right")
    )
    assert checks(found) == ["overflow"] and not checks(right)
    assert set(found["bad_spans"]["reason"]) == {"overflow"}
    both = found["measures"].filter("usable").join(right["measures"], on=["lead", "beat"])
    assert both.height > 100
    for wave in ("r_amp_uv", "s_amp_uv"):
        assert (both[wave] - both[f"{wave}_right"]).abs().quantile(0.99) < 30


@pytest.mark.parametrize("row", [7, 10], ids=["at the bottom", "at the top"])
@pytest.mark.parametrize("share", [0.5, 0.8])
@pytest.mark.parametrize("step", [1, 4], ids=["1000 Hz", "250 Hz"])
def test_overflow_is_a_bad_span_and_moves_no_beat(row, share, step):
    signal_uv = excerpt(seconds=10)[0][:, ::step]
    expected_s = times(run(signal_uv, 1000 / step))
    signal_uv[row] = wrapped(signal_uv[row], share)
    found = run(signal_uv, 1000 / step)
    assert_same_beats(times(found), expected_s, 0.01)
    assert set(found["bad_spans"].filter(reason="overflow")["lead"]) == {f"A{row}"}
    assert set(labels(found)) == {"normal"}


@pytest.mark.parametrize("record", ["cases/electrode-motion/motion", "nstdb/bw", "nstdb/ma"])
def test_noise_alone_has_no_beats_and_says_so(record):
    signal_uv, fs_hz, _ = read_uv(record)
    found = run(signal_uv[:, :10_800], fs_hz)
    assert found["beats"].is_empty()
    assert "no_beats" in found["exclusions"]["reason"]


@pytest.mark.parametrize("record", ["ptb/patient004/s0020are", HEALTHY, INFARCT])
@pytest.mark.parametrize("seed", range(3))
def test_a_heart_under_heavy_electrode_motion_keeps_its_beats(record, seed):
    signal_uv = excerpt(record)[0][[0, 1, *range(6, 12)]]
    motion = read_uv("nstdb/em")[0]
    starts = np.random.default_rng(seed).integers(motion.shape[1] - 10_800, size=8)
    noise = resample_poly([motion[k % 2, s : s + 10_800] for k, s in enumerate(starts)], 25, 9, 1)
    noise = (noise - noise.mean(axis=1, keepdims=True)) / noise.std(axis=1, keepdims=True)
    found = run(signal_uv + noise * np.ptp(signal_uv[:, :1000], axis=1, keepdims=True) / 8**0.5)
    assert found["beats"].height == pytest.approx(run(signal_uv)["beats"].height, rel=0.1)
