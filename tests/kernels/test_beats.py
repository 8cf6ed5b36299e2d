"""The compiled loops against plain numpy and scipy."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.ndimage import correlate1d

from cohort.kernels import spans
from cohort.kernels.beats import faults, peaks
from cohort.kernels.beats.conditioning import condition
from cohort.kernels.beats.qrs_band import design
from cohort.kernels.beats.shape_distance import CENTRE_SAMPLE, SHAPE_SAMPLES
from cohort.kernels.beats.shapes import Templates, match_shapes
from cohort.kernels.medians import medians, running_quantile
from tests.analyses.beats.support import excerpt

RATES = pytest.mark.parametrize("fs_hz", [100.0, 128.0, 257.0, 360.0, 1000.0, 8000.0])


@pytest.mark.parametrize(("reach", "quantile"), [(1, 0.5), (4, 0.3), (50, 0.75)])
def test_running_quantile(reach, quantile):
    rng = np.random.default_rng(0)
    values = np.where(rng.random(80) < 0.4, np.nan, rng.integers(0, 9, 80)).astype(np.float32)
    expected = []
    for i in range(values.size):
        near = values[max(i - reach, 0) : i + reach + 1]
        near = np.sort(near[~np.isnan(near)])
        expected.append(near[int(quantile * (near.size - 1) + 0.5)] if near.size else np.nan)
    np.testing.assert_array_equal(running_quantile(values, reach, quantile), expected)


@pytest.mark.parametrize("shape", [(11, 30), (3, 2), (2, 0)])
def test_running_quantiles_of_rows_do_not_mix(shape):
    rng = np.random.default_rng(0)
    rows = np.where(rng.random(shape) < 0.3, np.nan, rng.normal(size=shape)).astype(np.float32)
    alone = [running_quantile(row, 3, 0.4) for row in rows]
    np.testing.assert_array_equal(running_quantile(rows, 3, 0.4), alone)


@pytest.mark.parametrize("most", [1, 10**6])
def test_medians_match_numpy_when_sorted_in_parts(most, monkeypatch):
    monkeypatch.setattr("cohort.kernels.medians.MAX_SORTED_VALUES", most)
    values = np.random.default_rng(0).normal(size=(8, 1, 3, 2)).T
    values[0, 1, 0, :3] = np.nan
    np.testing.assert_array_equal(medians(values), np.nanmedian(values, axis=-1))


def test_nanmedians():
    rows = np.array([[3, np.nan, 1, 2], [np.nan] * 4, [4, 1, 2, 3]], np.float32)
    np.testing.assert_array_equal(medians(rows, upper=True), [2, np.nan, 3])


@RATES
def test_the_lowpass_removes_mains_and_passes_the_qrs(fs_hz):
    taps = design(fs_hz, 300.0).lowpass
    gain = np.abs(
        np.exp(2j * np.pi * np.outer([0, 10, 50, 60], np.arange(taps.size)) / fs_hz) @ taps
    )
    assert gain == pytest.approx([1, 0.85, 0, 0], abs=0.05)
    assert gain[2:].max() < 1e-5


@RATES
def test_conditioning(fs_hz):
    plan = design(fs_hz, 300.0)
    lead_uv = np.random.default_rng(0).normal(-30, 100, 7 * plan.raw_block + 3).astype(np.float32)
    found = condition(lead_uv[None], plan, 10**6)

    smooth_uv = correlate1d(lead_uv, plan.lowpass)[:: plan.factor]
    np.testing.assert_allclose(found.smooth_uv[0, 5:-5], smooth_uv[5:-5], atol=1e-3)
    band_uv = correlate1d(found.smooth_uv[0], plan.bandpass, mode="nearest")
    envelope = np.sqrt(correlate1d(band_uv**2, plan.envelope, mode="nearest"))
    np.testing.assert_allclose(found.envelope[0], envelope, rtol=1e-4)

    blocks = lead_uv[:-3].reshape(7, -1)
    stats = found.stats[0, :, :7]
    np.testing.assert_array_equal(stats[faults.LOW], blocks.min(axis=1))
    np.testing.assert_array_equal(stats[faults.HIGH], blocks.max(axis=1))
    np.testing.assert_allclose(stats[faults.MEAN], blocks.mean(axis=1), atol=1e-2)
    lag = max(round(faults.SPIKE_RISE_S * fs_hz), 1)
    bends = np.abs(np.roll(lead_uv, lag) - 2 * lead_uv + np.roll(lead_uv, -lag))[:-3].reshape(7, -1)
    np.testing.assert_allclose(stats[faults.ROUGHNESS, 1:6], bends[1:6].mean(axis=1), rtol=1e-4)
    np.testing.assert_allclose(stats[faults.SHARPEST, 1:6], bends[1:6].max(axis=1), rtol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_the_chosen_peaks_are_the_best_of_all_subsets(seed):
    rng = np.random.default_rng(seed)
    at = np.cumsum(rng.integers(10, 60, 9))
    height = rng.uniform(0.5, 1.2, 9).astype(np.float32)
    context = peaks._Context(*np.float32([[0.6], [0], [0], [0], [45]]).repeat(9, axis=1))

    def total(chosen):
        rr = [at[b] - at[a] for a, b in pairwise(chosen)]
        costs = [np.inf if r < 25 else peaks.EARLY_COST_PER_S * max(45 - r, 0) / 125 for r in rr]
        return sum(np.log(height[j] / 0.6) + 0.05 * height[j] for j in chosen) - sum(costs)

    best = max((s for size in range(10) for s in combinations(range(9), size)), key=total)
    assert tuple(peaks._best_sequence(at, height, context, 125.0, np.full(9, 25.0), 0.35)) == best


def test_shift_and_distance_from_a_template():
    from scipy.interpolate import CubicSpline
    from scipy.signal import detrend

    smooth_uv = condition(excerpt()[0], design(1000.0, 300.0), 10**6).smooth_uv
    at = np.array([100, 216])
    trust, rms_uv = np.ones((2, 12), np.float32), np.empty((2, 2, 12), np.float32)
    shapes = match_shapes(smooth_uv, at, trust, 0, Templates.empty(12), rms_uv)

    spline = CubicSpline(np.arange(400), smooth_uv[:, :400], axis=1)

    def distance(shift):
        a, b = (
            detrend(spline(t - CENTRE_SAMPLE + np.arange(SHAPE_SAMPLES)))
            for t in (at[0], at[1] + shift)
        )
        pairs = (a, b), (a[:, 2:] - a[:, :-2], b[:, 2:] - b[:, :-2])
        return np.mean([((u - v) ** 2).sum(1) / (u**2 + v**2).sum(1) for u, v in pairs])

    best = min(np.arange(-5, 5, 0.02), key=distance)
    assert shapes.family.tolist() == [0, 0]
    assert shapes.shift[1] == pytest.approx(best, abs=0.06)
    assert shapes.distance[1, 0] == pytest.approx(distance(best), rel=0.2)


@pytest.mark.parametrize("seed", range(10))
def test_sets_of_spans(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.random((2, 60)) < 0.6
    first, second = spans.runs(a).astype(float), spans.runs(b).astype(float)
    np.testing.assert_array_equal(spans.union([first, second]), spans.runs(a | b))
    np.testing.assert_array_equal(spans.common([first, second]), spans.runs(a & b))
    middles = np.arange(60) + 0.5
    np.testing.assert_array_equal(spans.overlaps(first, middles, middles), a)
