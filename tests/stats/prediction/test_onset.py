import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from cohort.kernels.onset import sustained_changes
from cohort.settings import resolve
from cohort.stats.beat_series import BeatSeries
from cohort.stats.declare import EpisodeInputs, Side
from cohort.stats.prediction.onset_scores import ONSET_SCAN
from cohort.stats.prediction.onsets import detect_onsets, lowest_threshold
from cohort.stats.windows import Windows
from tests.stats.support import ST, by_name

TIME_S = np.arange(0.4, 400, 0.8)
FLAT = np.zeros(TIME_S.size)


def side(values, start_s=0.0, end_s=400.0, seed=0, index=ST):
    rng = np.random.default_rng(seed)
    rows = pl.concat(
        pl.DataFrame(
            {"lead": lead, "time_s": TIME_S, index: sign * values + rng.normal(0, 5, TIME_S.size)}
        )
        for lead, sign in (("MLII", 1), ("V5", -1))
    )
    return Side(start_s, end_s, rows, pl.DataFrame())


def scan(occlusion, control=None):
    return by_name(ONSET_SCAN.run(EpisodeInputs(occlusion, control, resolve())))


def ramp(start_s):
    return np.clip(TIME_S - start_s, 0, 100)


def cohort(occlusions, controls):
    return pl.concat(
        scan(side(values, 150, 300, seed=k), side(control, seed=100 + k))[
            "onset_scores"
        ].with_columns(patient=pl.lit(f"p{k:02}"), episode=pl.lit(f"p{k:02}#1"), group=pl.lit("A"))
        for k, (values, control) in enumerate(zip(occlusions, controls, strict=True))
    ).lazy()


def test_the_kernels_match_plain_numpy():
    rng = np.random.default_rng(0)
    values, grid_s = rng.normal(0, 5, TIME_S.size).cumsum(), np.arange(5.0, 405, 5)
    values[rng.random(values.size) < 0.2] = np.nan
    series = BeatSeries(pl.DataFrame({"lead": "V2", "time_s": TIME_S, "x": values}))
    levels = Windows(series, ["V2"], ["x"], False).medians(grid_s - 15, grid_s, 1)[:, 0]
    windows = [values[(t_s > TIME_S) & (t_s - 15 <= TIME_S)] for t_s in grid_s]
    np.testing.assert_allclose(levels[0], [np.nanmedian(window) for window in windows])
    changes = sustained_changes(levels, 7, 48, 12)[0]
    assert np.isnan(changes[:7]).all()
    for k in range(7, grid_s.size):
        past = levels[0, max(k - 48, 0) : k - 6]
        held = levels[0, k - 6 : k + 1] - np.median(past[: min(12, (past.size + 1) // 2)])
        assert changes[k] == pytest.approx(np.abs(held).min() * (abs(np.sign(held).sum()) == 7))


def test_the_score_knows_neither_the_future_nor_the_inflation_time_nor_the_control():
    score = scan(side(ramp(150), 150, 300), side(FLAT))["onset_scores"]
    score = score.filter(pl.col("part") != "control")["time_s", "score"]
    other = scan(side(ramp(150) + 500 * (TIME_S > 250), 10, 60))["onset_scores"]["time_s", "score"]
    assert_frame_equal(score.filter(pl.col("time_s") <= 250), other.filter(pl.col("time_s") <= 250))


@pytest.mark.parametrize("index", [ST, "r_angle_deg"])
def test_a_lasting_step_scores_its_size_and_a_brief_one_nothing(index):
    lasting = scan(side(100.0 * (TIME_S > 150), index=index))["onset_scores"]
    brief = scan(side(500.0 * (abs(TIME_S - 150) < 10), index=index))["onset_scores"]
    assert lasting["score"].max() == pytest.approx(100, abs=4)
    assert brief["score"].max() < 4


def test_a_control_is_scanned_only_within_its_stretch():
    found = scan(side(FLAT), side(100.0 * (abs(TIME_S - 200) > 100), 100, 300))["onset_scores"]
    control = found.filter(part="control")
    assert (control["time_s"].min(), control["time_s"].max()) == (105, 300)
    assert control["score"].max() < 4


@pytest.mark.parametrize("n_rows", [1, 20])
def test_too_few_beats_give_null_scores_and_a_reason(n_rows):
    whole = side(FLAT)
    short = Side(0, 400, whole.measures.head(n_rows), whole.hfqrs)
    found = scan(short, Side(0, 0, whole.measures.clear(), whole.hfqrs))
    assert found["onset_scores"]["score"].count() == 0
    assert found["exclusions"]["reason"].to_list() == ["too_few_beats"]


def test_the_threshold_is_searched_from_the_top():
    # One trace: up to 5, quiet, up to 9, down to 2 for a while, up to 7.
    score, prior = np.array([5.0, 9.0, 7.0]), np.array([0.0, 1.0, 2.0])
    assert [lowest_threshold(score, prior, allowed) for allowed in (0, 1, 2.5)] == [9, 7, 5]


def test_only_an_alarm_that_begins_during_the_occlusion_detects_it():
    occlusions = [ramp(150)] * 7 + [ramp(50), ramp(300), FLAT]
    found = by_name(detect_onsets(cohort(occlusions, [20.0 * (TIME_S > 150)] * 10)))
    onsets, summary = found["onsets"], found["onset_accuracy"].row(0, named=True)
    assert onsets["detected"].to_list() == [True] * 7 + [False] * 3
    assert onsets["early_alarms"].to_list() == [0] * 7 + [1, 0, 0]
    # 20 s to reach the threshold, 7.5 s for the median, 30 s to hold and half a step.
    assert summary["delay_mean_s"] == pytest.approx(60, abs=4)
    assert (summary["sensitivity"], summary["n_early"]) == (0.7, 1)
    assert summary["control_hours"] == pytest.approx(10 * 365 / 3600)


def test_a_control_never_sets_its_own_threshold():
    found = by_name(detect_onsets(cohort([ramp(150)] * 6, [ramp(100) * 5] + [FLAT] * 5)))
    assert found["onsets"]["false_alarms"].to_list() == [1, 0, 0, 0, 0, 0]
    assert found["onsets"]["threshold"][0] < 5 < 400 < found["onset_accuracy"]["threshold"][0]
    assert found["onset_accuracy"]["specificity"][0] == pytest.approx(5 / 6)


def test_too_few_controls_give_a_reason():
    found = by_name(detect_onsets(cohort([ramp(150)] * 4, [FLAT] * 4)))
    assert found["onsets"].is_empty()
    assert found["exclusions"]["reason"].to_list() == ["too_few_controls"]


def test_a_misspelt_index_is_named():
    inputs = EpisodeInputs(side(FLAT), None, resolve(None, {"onset.indices": "st_j60"}))
    exclusions = by_name(ONSET_SCAN.run(inputs))["exclusions"]
    assert "Did you mean 'st_j60_uv'" in exclusions["detail"].item()
