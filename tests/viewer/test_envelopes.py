import numpy as np
import polars as pl
import pytest

from cohort.analyses.ecg import Ecg
from cohort.recording import in_memory
from cohort.settings.leads import LeadSettings
from cohort.viewer import envelopes
from cohort.viewer.beat_tables import TREND_BINS, trend

FS_HZ, N_SAMPLES = 250, 300_001


@pytest.fixture
def signal_uv():
    values = np.random.default_rng(0).normal(0, 100, (2, N_SAMPLES)).astype(np.float32)
    values[1, [0, 123_457, -1]] = 9000, -7000, 8000
    values[1, 200_003:230_000] = np.nan
    return values


@pytest.fixture
def kept(signal_uv, monkeypatch):
    monkeypatch.setattr(envelopes, "BLOCK_VALUES", 100_000)
    return envelopes.Envelopes(Ecg(in_memory(signal_uv, FS_HZ, ["a", "b"]), LeadSettings()))


@pytest.mark.parametrize(
    ("start_s", "end_s", "n_bins"),
    [(0, 1300, 7), (-5, 1201, 900), (490.1, 830, 300), (490.1, 830, 3000), (493, 495, 2000)],
)
@pytest.mark.filterwarnings("ignore:All-NaN")
def test_each_bin_holds_the_extremes_of_its_samples(kept, signal_uv, start_s, end_s, n_bins):
    while (trace := kept.trace(["b"], start_s, end_s, n_bins)).read_share < 1:
        pass
    first, size = round(trace.start_s * FS_HZ), round(trace.step_s * FS_HZ)
    (found_uv,) = trace.extremes_uv
    bins = [signal_uv[1, first + k * size :][:size] for k in range(len(found_uv))]
    np.testing.assert_array_equal(found_uv, [(np.nanmin(b), np.nanmax(b)) for b in bins])
    assert first <= max(start_s, 0) * FS_HZ
    assert first + size * len(bins) >= min(end_s * FS_HZ, N_SAMPLES)
    assert len(bins) <= 2 * n_bins + 2


def test_a_long_span_comes_in_instalments(kept, monkeypatch):
    monkeypatch.setattr(envelopes, "MAX_READING_S", -1)
    traces = [kept.trace(["a"], 0, 1201, 1000) for _ in range(7)]
    shares = [trace.read_share for trace in traces]
    assert shares == sorted(set(shares)) and shares[-1] == 1
    drawn = [np.isfinite(trace.extremes_uv).mean() for trace in traces]
    np.testing.assert_allclose(drawn, shares, atol=0.01)


def test_a_thinned_trend_keeps_its_outliers():
    time_s = np.arange(100_000) * 0.8
    value = 300 * np.sin(time_s / 5000)
    value[[20_011, 77_777]] += 90, -120  # within the trend's own range
    thinned = trend(pl.DataFrame({"time_s": time_s, "value": value, "usable": True}), 80_000)
    assert len(thinned["time_s"]) <= 2 * TREND_BINS
    assert thinned["outliers_s"][:2] == [time_s[77_777], time_s[20_011]]
    assert set(thinned["outliers_s"][:2]) <= set(thinned["time_s"])
