"""ST episodes that a reviewer accepts or rejects."""

import polars as pl
import pytest

from cohort.analyses.st.episodes import ST_EPISODES_ANALYSIS
from cohort.study import Correction
from tests.analyses.st.support import analysed, bump

LEADS = {
    "A": {"st_uv": lambda time_s: bump(600, 900, -200)(time_s) + bump(2000, 2400, 200)(time_s)},
    "B": {"st_uv": bump(600, 900, -200)},
}


def decided(*decisions, duration_s=3000):
    corrections = tuple(
        Correction(action, "why", lead=lead, start_s=time_s, label=next(iter(label), None))
        for action, lead, time_s, *label in decisions
    )
    return analysed(ST_EPISODES_ANALYSIS, duration_s, LEADS, corrections=corrections)


def total(tables):
    return tables["st_burden"].row(by_predicate=pl.col("lead").is_null(), named=True)


def test_a_rejected_episode_leaves_the_burden_and_stays_on_record():
    before, found = decided(), decided(("reject", None, 700.0))
    assert (total(before)["n_episodes"], total(found)["n_episodes"]) == (2, 1)
    assert total(found)["episode_min"] == pytest.approx(380 / 60, abs=0.15)
    assert found["st_episodes"].drop("number").equals(before["st_episodes"][2:].drop("number"))
    assert set(found["st_episode_changes"]["number"]) == set(found["st_episodes"]["number"]) == {1}
    assert sorted(found["st_shifts"].filter(kind="rejected")["lead"]) == ["A", "B"]
    changed = found["corrected_values"]["automatic_label", "corrected_label"]
    assert changed.rows() == [("ischemic", "rejected")] * 2


def test_the_last_decision_holds_and_may_give_the_kind():
    found = decided(
        ("reject", None, 700.0), ("accept", "b", 800.0), ("accept", "A", 2200.0, "rate_related")
    )
    assert found["st_episodes"]["lead", "kind"].rows() == [("B", "ischemic"), ("A", "rate_related")]
    assert (total(found)["n_episodes"], total(found)["n_rate_related"]) == (1, 1)


@pytest.mark.parametrize(("time_s", "duration_s"), [(2200.0, 3000), (9000.0, 3000), (50.0, 100)])
def test_a_decision_without_an_episode_is_unmatched(time_s, duration_s):
    found = decided(("reject", "B", time_s), duration_s=duration_s)
    assert found["correction_outcomes"]["outcome"].item() == "unmatched"
    assert "no ST episode in lead B" in found["warnings"]["message"].item()
