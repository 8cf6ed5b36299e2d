"""Many occlusions in one long recording cost little more than one does."""

import weakref

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from cohort.engine import episode_task
from cohort.stats.beat_series import BeatSeries
from cohort.tables.measures import MEASURES
from tests.lakes import run
from tests.stats.support import ST

DURATION_S, CONTROL_S = 30_000, 4000
STARTS_S = (26_000, 6000, 10_000, 14_000, 22_000, 40_000)  # out of order, and one past the end
ALL = {"groups.episodes": "all"}


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    """Five patients, with a lasting rise in each occlusion."""
    folder, time_s = tmp_path_factory.mktemp("long"), np.arange(0.5, DURATION_S, 2)
    st_uv = sum(100.0 * (abs(time_s - start_s - 100) < 100) for start_s in STARTS_S)
    rows = ["patient,path,phase,start_s,end_s"]
    for patient in range(5):
        noise_uv = np.random.default_rng(patient).normal(0, 2, time_s.size)
        series = pl.DataFrame({"time_s": time_s, "lead": "V2", ST: st_uv + noise_uv})
        series.write_parquet(folder / f"{patient}.parquet")
        rows.append(f"{patient},{patient}.parquet,control,0,{CONTROL_S}")
        rows += [f"{patient},{patient}.parquet,occlusion,{s},{s + 200}" for s in STARTS_S]
    (folder / "m.csv").write_text("\n".join(rows))
    return folder / "m.csv"


@pytest.fixture(scope="module")
def lake(manifest, tmp_path_factory, client):
    return run(manifest, tmp_path_factory.mktemp("out"), client, settings=ALL)


def test_only_the_first_episode_holds_the_whole_trace(lake):
    scores = lake.table("onset_scores").filter(patient="0").collect()
    spans = scores.group_by("episode", control=pl.col("part") == "control").agg(
        first=pl.col("time_s").min(), last=pl.col("time_s").max()
    )
    assert {row[:2]: row[2:] for row in spans.rows() if row[0] in ("0#1", "0#3")} == {
        ("0#1", False): (5, DURATION_S),
        ("0#1", True): (5, CONTROL_S),
        ("0#3", False): (10_005 - 1800, 10_200 + 1800),
        ("0#3", True): (5, 1800),
    }


def test_the_alarms_are_those_of_whole_traces(manifest, lake, tmp_path, client, monkeypatch):
    monkeypatch.setattr("cohort.stats.prediction.onset_scores.REPEATED_STEPS", DURATION_S)
    whole = run(manifest, tmp_path, client, settings=ALL)
    for name in ("onsets", "onset_accuracy"):
        assert_frame_equal(lake.table(name).collect(), whole.table(name).collect())
    found = lake.table("onsets").filter(patient="0").collect()
    assert found["detected"].to_list() == [True] * 5 + [False]
    assert (found["early_alarms"].to_numpy() >= [4, 0, 1, 2, 3, 5]).all()


def test_episodes_share_their_recordings_beats(manifest, tmp_path, client, monkeypatch):
    alive, n_alive = weakref.WeakSet(), []

    def counted(rows):
        alive.add(series := BeatSeries(rows))
        n_alive.append(len(alive))
        return series

    monkeypatch.setattr(episode_task, "BeatSeries", counted)
    monkeypatch.setattr(
        "cohort.stats.declare.BeatSeries", lambda rows: BeatSeries(MEASURES.no_rows)
    )
    assert run(manifest, tmp_path, client).table("changes").collect()["delta"].max() > 50
    assert len(n_alive) == 5 and max(n_alive) <= 2
