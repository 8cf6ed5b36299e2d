import numpy as np
import pytest
from scipy import signal as dsp

from cohort.analyses.hfqrs.band import Band
from cohort.analyses.hfqrs.plan import noise_window_s
from cohort.kernels.hfqrs import butterworth
from cohort.kernels.hfqrs.alignment import (
    STEPS_PER_SAMPLE,
    cross_correlate,
    cut_beats,
    find_peaks,
    interpolators,
)
from cohort.kernels.hfqrs.mains_power import band_powers
from cohort.kernels.hfqrs.power import MIN_NOISE_UV, screen_beats, window_rms
from cohort.kernels.hfqrs.similar import gate, unit_shapes
from cohort.kernels.hfqrs.zones import PeakRule, bounding_peaks, shared_valleys, zone_between
from tests.support import read_uv


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape).astype(np.float32)


@pytest.mark.parametrize("fs_hz", [500, 512, 977.5, 1000, 2048])
@pytest.mark.parametrize("order", [2, 4])
def test_band_filter_matches_scipy_on_real_beats(fs_hz, order):
    beats_uv = read_uv("ptb/patient104/s0306lre")[0][:, :1500]
    edges, kind = ([150, 250], "bandpass") if fs_hz > 500 else (150, "highpass")
    expected_uv = dsp.sosfiltfilt(dsp.butter(order, edges, kind, fs=fs_hz, output="sos"), beats_uv)
    found_uv = Band(fs_hz, 150, 250, order).filter(beats_uv)
    assert np.abs(found_uv - expected_uv)[:, 300:-300].max() < 0.01


def test_other_gains_match_scipy():
    hz = np.linspace(0, 1024, 5000)
    for found, design in (
        (butterworth.lowpass_gain(hz, 2048, 132, 4), dsp.butter(4, 132, fs=2048)),
        (butterworth.highpass_gain(hz, 2048, 1, 2), dsp.butter(2, 1, "highpass", fs=2048)),
        (butterworth.notch_gain(hz, 2048, 50, 1), dsp.iirnotch(50, 50, fs=2048)),
    ):
        assert found == pytest.approx(np.abs(dsp.freqz(*design, hz, fs=2048)[1]) ** 2, abs=1e-6)


def test_upsampling_matches_scipy():
    values = noise(2, 64)
    found = butterworth.apply_gain(values, np.ones(33, np.float32), 4)
    assert found == pytest.approx(dsp.resample(values, 256, axis=1), abs=1e-5)


@pytest.mark.parametrize(("fs_hz", "top_hz"), [(500, 238), (600, 250), (1000, 250), (8000, 250)])
def test_shifting_keeps_amplitude_and_phase_in_the_band(fs_hz, top_hz):
    hz = np.linspace(150, top_hz, 12)[:, None]
    waves = np.sin(2 * np.pi * hz * np.arange(600) / fs_hz).astype(np.float32) + 5000
    steps, cut = (
        100 * STEPS_PER_SAMPLE + np.arange(STEPS_PER_SAMPLE),
        np.empty((12, STEPS_PER_SAMPLE, 300), np.float32),
    )
    cut_beats(waves, steps, interpolators(fs_hz, 250), 0, cut)
    true = np.sin(
        2 * np.pi * hz[..., None] * (steps[:, None] / STEPS_PER_SAMPLE + np.arange(300)) / fs_hz
    )
    assert (cut - true).std(axis=2).max() < 0.015 / np.sqrt(2)


def test_correlation_and_probe_match_numpy_and_skip_gaps():
    signal, patterns, starts = noise(3, 400), noise(3, 24)[::-1].copy(), np.array([5, 200])
    signal[1, 210] = np.nan
    weights, found = np.float32([[1, 2], [3, 4], [0, 5]]), np.zeros((2, 30), np.float32)
    cross_correlate(signal, starts, patterns, weights, np.empty(30, np.float32), found)
    each = np.array(
        [
            [np.correlate(x[s : s + 53], p) for s in starts]
            for x, p in zip(signal, patterns, strict=True)
        ]
    )
    each[1, 1] = 0  # the beat with the gap
    assert found == pytest.approx((weights[..., None] * each).sum(axis=0), abs=1e-4)

    usable, noise_uv = np.ones((3, 2), bool), np.empty((3, 2), np.float32)
    screen_beats(signal, starts + 12, patterns[0], (40, 80, 0, 30), 100.0, usable, noise_uv)
    assert noise_uv[0] ** 2 == pytest.approx((each[0] ** 2).mean(axis=1) + MIN_NOISE_UV**2, 1e-5)
    assert usable.tolist() == [[True, True], [True, False], [True, True]]


def test_a_beat_is_dropped_if_its_qrs_holds_far_more_power_than_the_median_one():
    signal, firsts = np.ones((1, 600), np.float32), np.arange(5) * 100 + 10
    signal[0, 110:150], signal[0, 310:350] = 2.9, 3.1
    usable, noise_uv = np.ones((1, 5), bool), np.empty((1, 5), np.float32)
    screen_beats(signal, firsts, np.float32([1]), (0, 40, 50, 90), 3.0, usable, noise_uv)
    assert usable[0].tolist() == [True, True, True, False, True]


def test_each_row_has_a_window_of_its_own():
    values = noise(2, 100)
    found = window_rms(values, np.array([0, 13]), np.array([5, 100]))
    assert found**2 == pytest.approx([np.mean(values[0, :5] ** 2), np.mean(values[1, 13:] ** 2)])


@pytest.mark.parametrize("cycles_a_lag", [0.05, 0.3])
def test_peaks_are_found_between_samples(cycles_a_lag):
    true = np.linspace(19, 21, 41)
    lag = np.arange(41) - true[:, None]
    rows = np.exp(-((lag / 6) ** 2)) * np.cos(2 * np.pi * cycles_a_lag * lag)
    steps = np.zeros(41, np.int64)
    find_peaks(rows.astype(np.float32), steps)
    assert 20 + steps / STEPS_PER_SAMPLE == pytest.approx(true, abs=1 / STEPS_PER_SAMPLE)


def test_gate_matches_a_plain_reference():
    at = np.arange(80)
    sizes = np.linspace(0.01, 0.15, 15)[:, None]
    beats = (np.exp(-(((at - 40) / 8) ** 2)) + sizes * noise(15, 80) + 0.3 * at).astype(np.float32)
    beats[3] *= -100
    kept, shapes = np.ones((1, 15), bool), np.zeros((1, 15, 80), np.float32)
    unit_shapes(beats[None], np.array([5]), np.array([75]), kept, shapes)
    gate(shapes, 0.97, kept, np.zeros((1, 80), np.float32))

    plain = dsp.detrend(beats[:, 5:75].astype(float))
    plain /= np.linalg.norm(plain, axis=1, keepdims=True)
    left = list(range(15))
    while True:
        r = [np.corrcoef(plain[k], plain[left].sum(axis=0) - plain[k])[0, 1] for k in left]
        if min(r) >= 0.97:
            break
        left.pop(np.argmin(r))
    assert 3 < len(left) < 12
    assert np.flatnonzero(kept[0]).tolist() == left


def test_mains_power_matches_welch():
    at = np.arange(16384) / 2048
    signal_uv = (10 * noise(2, at.size) + [[3], [0]] * np.sin(2 * np.pi * 60.1 * at)).astype("f4")
    hz, density = dsp.welch(signal_uv, 2048, "hamming", 16384, nfft=32768)
    expected = density[:, np.abs(hz - 60) <= 0.5].sum(axis=1) / density[:, hz >= 1].sum(axis=1)
    total, _, at_60 = band_powers(signal_uv, 2048, 1.0)
    assert at_60 / total == pytest.approx(expected, rel=0.01, abs=2e-4)


def peaks_of(values, n_peaks=0, reach=0, min_share=0.0, sign=1.0):
    rule, points = PeakRule(0, values.size, n_peaks, reach, min_share), np.empty(values.size, int)
    return points[: bounding_peaks(values, sign, np.ones(values.size, bool), rule, points)].tolist()


def test_maxima_and_minima_match_scipy():
    values = noise(500) + 10
    assert peaks_of(values) == dsp.argrelmax(values)[0].tolist()
    assert peaks_of(values - 20, sign=-1.0) == dsp.argrelmin(values - 20)[0].tolist()


@pytest.mark.parametrize(("second", "has_zone"), [(3.01, True), (2.99, False)])
def test_a_zone_needs_30_percent_and_is_measured_at_half_height(second, has_zone):
    envelope = np.interp(np.arange(70), [0, 10, 30, 50, 69], [0, 10, 1, second, 0]).astype("f4")
    maxima = peaks_of(envelope, min_share=0.3)
    zones = [zone_between(envelope, *ends, 2) for ends in shared_valleys(maxima, [11, 49], 4)]
    half = (second - 1) / 2
    assert zones == [pytest.approx((30 - 20 * half / 9, 40), abs=1e-4)] * has_zone


def test_the_highest_peaks_are_the_maxima_of_the_envelope_through_the_peaks():
    values = noise(1, 2000)[0] + 10
    (peaks,) = dsp.argrelmax(values)
    (expected,) = dsp.argrelmax(np.pad(values[peaks], 1, constant_values=-99), order=3)
    assert peaks_of(values, 3) == peaks[expected - 1].tolist()
    (far_apart,) = dsp.argrelmax(np.pad(values, 1, constant_values=-99), order=60)
    assert set(peaks_of(values, 3, 60)) == set(far_apart - 1) & set(peaks)


def test_a_valley_must_show_in_both_envelopes():
    assert shared_valleys([100, 200, 300], [110], 20) == []
    assert shared_valleys([100, 200], [210, 310], 20) == []
    assert shared_valleys([100, 200, 300], [110, 210, 290], 20) == [(110, 200), (210, 290)]


def test_the_noise_window_fits_between_beats():
    assert noise_window_s(0.05, 0.75) == pytest.approx((0.15, 0.25))
    first_s, stop_s = noise_window_s(0.05, 60 / 190 - 0.05)
    assert stop_s - first_s == pytest.approx(0.1)
    assert first_s >= 0.05 + 0.04 and stop_s <= 60 / 190 - 0.05 - 0.04
