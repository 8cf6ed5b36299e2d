"""Recovery from imposed decays, whose half time is τ ln 2."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

from cohort.settings import resolve
from cohort.stats.declare import CohortInputs, EpisodeInputs, Side
from cohort.stats.inference.survival import kaplan_meier_quartiles
from cohort.stats.occlusion import selection
from cohort.stats.recovery.episodes import episode_recovery
from cohort.stats.recovery.groups import group_recovery
from cohort.study import Stretch, Surroundings, pair_episodes
from tests.stats.support import ST, by_name

START_S, END_S = 60.0, 240.0
CHANGES_UV = {"V2": 400.0, "III": -150.0, "V6": 0.0}


def beats(tau_s=15.0, lasting=0.0, noise_uv=2.0, seed=0, offset_uv=40.0, changes_uv=CHANGES_UV):
    """Return 7 minutes in which the ST level reaches a plateau, and then decays to `lasting`."""
    rng = np.random.default_rng(seed)
    time_s = np.cumsum(rng.uniform(0.75, 0.85, 520))
    decay = lasting + (1 - lasting) * np.exp(-np.maximum(time_s - END_S, 0) / tau_s)
    share = np.clip((time_s - START_S) / 90, 0, 1) * decay
    return pl.concat(
        pl.DataFrame({"time_s": time_s, "lead": lead, ST: offset_uv + change_uv * share + noise})
        for lead, change_uv in changes_uv.items()
        for noise in [rng.normal(0, noise_uv, time_s.size)]
    )


def recovered(rows, control=None, around=(), **settings):
    none = pl.DataFrame()
    control = None if control is None else Side(0.0, 50.0, control, none)
    resolved = resolve(None, {f"recovery.{key}": value for key, value in settings.items()})
    occlusion = Side(START_S, END_S, rows, none)
    inputs = EpisodeInputs(occlusion, control, resolved, surroundings=Surroundings(*around))
    return by_name(episode_recovery(inputs))


def lead(tables, name="V2"):
    return tables["recovery"].filter(lead=name).row(0, named=True)


@pytest.mark.parametrize("tau_s", [4, 15, 60])
def test_an_imposed_decay_comes_back_in_rises_and_falls_alike(tau_s):
    tables = recovered(beats(tau_s))
    for name in ("V2", "III"):
        row, change_uv = lead(tables, name), CHANGES_UV[name]
        assert row["half_time_s"] == pytest.approx(tau_s * np.log(2), rel=0.03, abs=0.5)
        assert (row["baseline"], row["change"]) == pytest.approx((40, change_uv), abs=3)
        assert row["remaining"] == pytest.approx(change_uv * np.exp(-115 / tau_s), abs=3)
        assert (row["is_largest"], row["baseline_from"]) == (name == "V2", "before")
    course = tables["recovery_courses"].filter(lead="V2")
    assert course["t_s"].to_list() == list(range(0, 120, 5))
    np.testing.assert_allclose(course["remaining_share"], np.exp(-course["t_s"] / tau_s), atol=0.04)
    flat = lead(tables, "V6")
    assert (flat["half_time_s"], flat["remaining_share"]) == (None, None)
    assert flat["reason"] == "small_change" and abs(flat["remaining"]) < 3


def test_noise_does_not_bias_the_half_time():
    times_s = [lead(recovered(beats(noise_uv=40, seed=k)))["half_time_s"] for k in range(40)]
    assert np.median(times_s) == pytest.approx(15 * np.log(2), abs=0.7)


def test_a_change_that_lasts_has_no_half_time_and_remains():
    row = lead(recovered(beats(lasting=0.7)))
    assert (row["half_time_s"], row["reason"]) == (None, "not_reached")
    assert row["remaining_share"] == pytest.approx(0.7, abs=0.01)
    assert 115 <= row["followed_s"] <= 120


def test_a_short_dip_is_no_recovery_and_a_gap_hides_the_time():
    time_s = pl.col("time_s") - END_S
    dipped = beats(60).with_columns(
        pl.when(time_s.is_between(10, 13.5)).then(0).otherwise(ST).alias(ST)
    )
    assert lead(recovered(dipped))["half_time_s"] == pytest.approx(60 * np.log(2), abs=1.5)
    gapped = lead(recovered(beats().filter(~time_s.is_between(3, 30))))
    assert (gapped["half_time_s"], gapped["reason"]) == (None, "gap")
    unusable = beats().with_columns(usable=(time_s < -15) | (pl.col("lead") != "V2"))
    assert lead(recovered(unusable))["reason"] == "too_few_beats"


def test_without_beats_before_it_the_control_or_the_start_is_the_baseline():
    late = beats().filter(pl.col("time_s") > START_S)
    assert lead(recovered(late, beats()))["baseline_from"] == "control"
    assert lead(recovered(late, beats()))["half_time_s"] == pytest.approx(10.4, abs=0.5)
    assert lead(recovered(late))["baseline_from"] == "start"
    assert lead(recovered(beats(), beats(), around=[START_S - 20]))["baseline_from"] == "control"
    # Another recording's offset is not a change that fails to recover.
    assert lead(recovered(late, beats(offset_uv=300)), "V6")["reason"] == "small_change"


def test_the_manifest_decides_how_long_it_is_followed():
    rows = [("occlusion", 300, 350), ("occlusion", 10, 60), ("recovery", 65, 200)]
    rows += [("occlusion", 400, 450), ("recovery", 450, None)]
    stretches = [Stretch("a", k, "p", phase, None, *span) for k, (phase, *span) in enumerate(rows)]
    episodes = pair_episodes((*stretches, Stretch("b", 0, "p", "occlusion")))
    expected = [(60, None, 400), (None, 65, 200), (350, 450, None), ()]
    assert [each.surroundings for each in episodes] == [Surroundings(*e) for e in expected]

    def followed_s(*around, **settings):
        return lead(recovered(beats(), around=around, **settings))["followed_s"]

    assert followed_s(None, None, END_S + 40) == pytest.approx(40, abs=2)
    assert followed_s(None, END_S, END_S + 160) == pytest.approx(160, abs=2)
    assert followed_s(None, END_S, None, max_s=30) == pytest.approx(30, abs=2)
    assert recovered(beats(), unlisted_s=0) == {}
    short = recovered(beats(), around=(None, END_S, END_S + 4))
    assert short["exclusions"]["reason"].to_list() == ["too_short"]


def test_censored_quartiles_equal_scipys():
    rng = np.random.default_rng(0)
    times, ends = rng.exponential(20, (2, 61)).round() * [[1], [4]]
    rows = pl.DataFrame({"time": np.minimum(times, ends), "happened": times <= ends})
    quartiles = kaplan_meier_quartiles(pl.col("time"), pl.col("happened"))
    curve = stats.ecdf(stats.CensoredData.right_censored(rows["time"], ~rows["happened"])).cdf
    expected = [curve.quantiles[curve.probabilities >= q][0] for q in (0.5, 0.25, 0.75)]
    assert list(rows.select(**quartiles).row(0)) == expected


def test_groups_count_those_who_did_not_recover(monkeypatch):
    cohort = [("A", 5, 0), ("A", 10, 0), ("A", 20, 0), ("A", 10, 0.9), ("A", 10, 0.9)]
    cohort += [("B", 10, 0), ("B", 30, 0), (None, 10, 0.9)]
    parts = [
        {
            name: rows.with_columns(
                group=pl.lit(group, pl.String), patient=pl.lit(f"p{k}"), episode=pl.lit(f"p{k}#1")
            )
            for name, rows in recovered(beats(tau_s, lasting, seed=k)).items()
        }
        for k, (group, tau_s, lasting) in enumerate(cohort)
    ]
    inputs = CohortInputs(lambda name: pl.concat(part[name] for part in parts).lazy(), resolve())
    tables = by_name(group_recovery(inputs))
    largest = tables["recovery_groups"].filter(pl.col("lead").is_null())
    a, b, lasting, everyone = largest.rows(named=True)
    assert (a["n_timed"], a["n_halved"], a["half_time_q3_s"]) == (5, 3, None)
    assert a["half_time_median_s"] == pytest.approx(20 * np.log(2), abs=0.5)
    assert b["half_time_median_s"] == pytest.approx(20 * np.log(2), abs=0.5)
    assert lasting["half_time_median_s"] is None
    assert lasting["remaining_median"] == pytest.approx(360, abs=3)
    assert (everyone["pooled"], everyone["n"]) == (True, 8)
    at_20_s = tables["recovery_group_courses"].filter(group="B", lead="III", t_s=20)
    expected = (np.exp(-2) + np.exp(-2 / 3)) / 2
    assert at_20_s["remaining_share_median"].item() == pytest.approx(expected, abs=0.02)

    monkeypatch.setattr(selection, "MAX_ROWS", 5)
    monkeypatch.setattr("cohort.stats.occlusion.courses.MAX_VALUES", 5)
    for name, rows in by_name(group_recovery(inputs)).items():
        assert_frame_equal(rows, tables[name])
