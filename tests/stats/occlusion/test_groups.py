import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

from cohort.errors import JobError
from cohort.leads import PROFILE_ORDER
from cohort.settings import resolve
from cohort.settings.occlusion import GroupSettings
from cohort.stats.occlusion import dataset, selection
from cohort.stats.occlusion.profiles import lead_profiles
from cohort.stats.occlusion.time_courses import index_responses, time_courses
from cohort.tables.occlusion import PROFILES, REGIONS
from tests.stats.support import ST, arteries, changes_table, cohort_tables

ALL = GroupSettings(episodes="all")


def by_lead(*arguments):
    return lead_profiles(*arguments)[PROFILES]


def by_region(*arguments):
    return lead_profiles(*arguments)[REGIONS]


def test_a_profile_is_the_signed_mean_of_delta_and_the_mean_magnitude_of_r():
    delta = np.random.default_rng(0).normal(20, 50, (9, 12))
    delta[0, 1] = np.nan
    changes = changes_table(delta, ["LAD"] * 6 + [None] * 3)
    profiles = by_lead(changes.reverse().lazy())
    assert profiles["lead"].to_list() == [*PROFILE_ORDER] * 2
    assert profiles["group"].to_list() == ["LAD"] * 12 + [None] * 12
    row, values = profiles.row(1, named=True), delta[1:6, 1]
    assert (row["n"], row["delta_mean"]) == (5, pytest.approx(values.mean()))
    assert row["delta_sd"] == pytest.approx(values.std(ddof=1))
    assert row["ratio_abs_mean"] == pytest.approx(np.abs(values).mean() / 10)
    interval = stats.ttest_1samp(values, 0).confidence_interval()
    assert (row["delta_low"], row["delta_high"]) == pytest.approx(tuple(interval))


def test_repeating_each_patient_counts_only_when_asked_and_never_narrows_an_interval():
    delta, groups = arteries(4)
    once = changes_table(delta, groups).lazy()
    patients = [f"p{k:03}" for k in range(12)] * 11
    often = changes_table(np.tile(delta, (11, 1)), groups * 11, patients=patients).lazy()
    assert_frame_equal(by_lead(often), by_lead(once))
    columns = ["n_patients", "delta_mean", "delta_low", "delta_high"]
    assert_frame_equal(by_lead(often, ALL)[columns], by_lead(once)[columns])
    assert set(by_lead(often, ALL)["n"]) == {44}


def test_a_region_comes_from_the_settings_or_else_from_the_largest_changes():
    delta, _ = arteries(2)
    delta[2:4, 4] = 0
    changes = changes_table(delta[:4], ["lad", "lad", "graft", "graft"]).lazy()
    regions = by_region(changes)
    assert regions.select("group", "pooled", "leads", "leads_from_data").rows() == [
        ("graft", False, "V6 aVL I", True),
        ("lad", False, "V2 V3 V4", False),
        (None, True, " ".join(PROFILE_ORDER), False),
    ]
    expected = [delta[2:4, 5:8].mean(), delta[:2, 1:4].mean(), delta[:4].mean()]
    assert regions["delta_mean"].to_list() == pytest.approx(expected)
    from_a_job_file = resolve(None, {"groups.regions": {"graft": ["V1", "-avr"]}}).groups
    assert by_region(changes, from_a_job_file)["leads"][0] == "V1 -aVR"


@pytest.mark.parametrize("group", ["holter", "RCA"])
def test_a_region_is_made_of_leads_that_its_group_has(group):
    delta, _ = arteries(2)
    changes = changes_table(delta[:4], ["LAD", "LAD", group, group])
    own = changes.filter(group=group, lead="V2").with_columns(lead=pl.lit("MLII"))
    regions = by_region(pl.concat([changes.filter(group="LAD"), own]).lazy())
    row = regions.row(by_predicate=pl.col("group") == group, named=True)
    assert (row["leads"], row["leads_from_data"], row["n"]) == ("MLII", True, 2)
    assert row["delta_mean"] == pytest.approx(delta[2:4, 1].mean())


def test_a_region_without_leads_is_refused():
    with pytest.raises(JobError, match="LAD=V2 V3 V4"):
        resolve(None, {"groups.regions": "LAD"})


def test_a_time_course_averages_those_still_occluded():
    changes = changes_table([[-25], [60], [120]], ["A"] * 3, leads=["V1"], durations_s=[25, 30, 40])
    courses = time_courses(changes.lazy())
    own = courses.filter(group="A")
    assert own.select("t_s", "n_occluded").rows() == [(10, 3), (20, 3), (30, 2), (40, 1)]
    assert own["delta_mean"].to_list() == pytest.approx([40 / 3, 80 / 3, 75, 120])
    assert own["ratio_abs_mean"].to_list() == pytest.approx([2, 4, 7.5, 12])
    assert own["delta_sd"].to_list()[2:] == [pytest.approx(np.std([60, 90], ddof=1)), None]
    assert_frame_equal(courses.filter("pooled")[:, 2:], own[:, 2:])


@pytest.mark.parametrize("settings", [GroupSettings(confidence=0.9), ALL])
def test_a_time_course_has_the_intervals_and_quartiles_of_those_still_occluded(settings):
    ends = np.random.default_rng(3).normal(40, 30, 12)
    durations_s = np.array([30.0] * 5 + [900.0] * 7)
    changes = changes_table(ends[:, None], ["A"] * 12, leads=["V1"], durations_s=durations_s)
    courses = time_courses(changes.lazy(), settings).filter(group="A")
    assert courses["t_s"].to_list() == list(range(10, 910, 10))
    for t_s in (20, 40, 800):
        row, values = (
            courses.filter(t_s=t_s).row(0, named=True),
            (ends * t_s / durations_s)[durations_s >= t_s],
        )
        for stem, own in (("delta", values), ("ratio_abs", np.abs(values) / 10)):
            limits = stats.ttest_1samp(own, 0).confidence_interval(settings.confidence)
            expected = *np.quantile(own, [0.5, 0.25, 0.75]), limits.high
            found = [row[f"{stem}_{part}"] for part in ("median", "q1", "q3", "high")]
            assert found == pytest.approx(expected)
        assert row["n"] == row["n_patients"] == values.size


def test_repeating_each_patient_never_narrows_a_time_courses_interval():
    delta, groups = arteries(4)
    patients = [f"p{k:03}" for k in range(12)] * 3
    often = changes_table(np.tile(delta, (3, 1)), groups * 3, patients=patients).lazy()
    columns = ["n_patients", "delta_low", "delta_high"]
    assert_frame_equal(time_courses(often, ALL)[columns], time_courses(often)[columns])


def test_an_index_in_tiny_units_keeps_its_precision_beside_a_large_one():
    values = np.random.default_rng(0).normal(0, 1, (5, 1))
    parts = [
        changes_table(values * scale, ["A"] * 5, leads=["V1"], index=name)
        for name, scale in (("large", 1e3), ("tiny", 1e-6))
    ]
    row = time_courses(pl.concat(parts).lazy()).filter(index="tiny", t_s=30).row(0, named=True)
    assert row["delta_sd"] * 1e6 == pytest.approx(values.std(ddof=1))


def test_the_index_that_responds_most_need_not_be_the_one_that_responds_soonest():
    courses = {"early": [4, 5, 5, 5], "late": [3.5, 1, 5, 20], "never": [1, 4, 1, 2]}
    changes = pl.concat(
        changes_table([[1]], ["A"], leads=["V1"], index=name, durations_s=40).with_columns(
            ratio=-np.array(ratios, float)
        )
        for name, ratios in courses.items()
    ).lazy()
    responses = index_responses(changes, time_courses(changes)).filter("pooled")
    assert responses.select("index", "size_rank", "response_s", "speed_rank").rows() == [
        ("early", 2, 7.5, 1),
        ("late", 1, 25.0, 2),
        ("never", 3, None, None),
    ]


def test_tables_are_identical_however_the_rows_are_ordered_and_read(monkeypatch):
    delta, groups = arteries(6, noise_uv=150)
    changes = pl.concat(
        changes_table(values, groups, index=name, durations_s=np.arange(18) * 3.5 + 20)
        for name, values in ((ST, delta), ("t_amp_uv", delta[:, ::-1]))
    )
    quick = {"classifier.repeats": 1, "groups.resamples": 200}
    expected = cohort_tables(changes, quick)
    monkeypatch.setattr(selection, "MAX_ROWS", 0)
    monkeypatch.setattr("cohort.stats.occlusion.courses.MAX_VALUES", 0)
    monkeypatch.setattr("cohort.tables.pieces.PIECE_ROWS", 500)
    pieces = changes.sample(fraction=1, shuffle=True, seed=0).iter_slices(97)
    for name, rows in cohort_tables(pl.concat(pieces), quick).items():
        assert name == "exclusions" or rows.height
        assert_frame_equal(rows, expected[name], check_exact=True)


@pytest.mark.parametrize(
    "changes",
    [
        changes_table([[5]], [None], leads=["MLII"], durations_s=2),
        changes_table(np.ones((12, 12)), ["A", "B"] * 6, sigma=np.nan),
        changes_table(np.zeros((12, 12)), ["A", "B"] * 6),
        changes_table(np.full((12, 12), np.nan), ["A", None] * 6),
        changes_table(np.ones((2, 12)), ["A"] * 2, patients=["p"] * 2).filter(episode="p#2"),
        changes_table(np.eye(12, 256), ["A", "B"] * 6, leads=[f"A{k}" for k in range(256)]),
    ],
    ids=["one patient", "no control", "no change", "all null", "no first episode", "256 leads"],
)
@pytest.mark.filterwarnings("error")
def test_a_degenerate_cohort_gives_nulls_or_reasons(changes):
    tables = cohort_tables(changes, {"classifier.repeats": 1, "groups.resamples": 100})
    for name in ("profiles", "vectors", "separation", "comparisons", "classifier_model"):
        assert tables.get(name, pl.DataFrame()).height or tables["exclusions"].height
    if "comparisons" in tables:
        assert not (tables["comparisons"]["p_corrected"] < 0.05).any()


def test_the_dataset_holds_the_table_in_lazy_chunks_of_episodes(monkeypatch):
    monkeypatch.setattr("cohort.stats.lazy_arrays.CHUNK_VALUES", 2 * 12 * 4)
    delta = np.random.default_rng(0).normal(0, 50, (3, 12))
    changes = changes_table(delta, ["LAD", None, "RCA"], durations_s=[25, 40, 30])
    failed = pl.DataFrame({"patient": ["q"], "episode": ["q#1"], "group": ["LAD"]})
    episodes = pl.concat([changes.select(failed.columns).unique(maintain_order=True), failed])
    cube = dataset.changes_dataset(changes.reverse().lazy(), episodes)
    assert cube["delta"].dims == ("episode", "lead", "index", "time")
    assert cube["delta"].chunks[0] == (2, 2)
    assert cube["lead"].values.tolist() == list(PROFILE_ORDER)
    assert cube["time"].values.tolist() == [10, 20, 30, 40]
    assert cube["patient"].values.tolist() == ["p000", "p001", "p002", "q"]
    st = cube.sel(index=ST).compute()
    np.testing.assert_allclose(st["delta_end"], np.vstack([delta, np.full(12, np.nan)]))
    np.testing.assert_allclose(
        st["ratio"][0, 1], delta[0, 1] * np.array([0.04, 0.08, np.nan, np.nan])
    )
    np.testing.assert_allclose(st["delta"][1, :, 3], delta[1])
    assert dataset.changes_dataset(changes.clear().lazy(), episodes.clear())["delta"].size == 0
