import os
import threading

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import cohort
from cohort.analyses.own import calls
from cohort.engine import own_run
from cohort.engine.cluster import local_client

ORDER = ["recording", "lead", "time_s"]


def own_st(lake, client, **options):
    return lake.map_beats(
        lambda beat: beat.level_uv(beat.qrs_end_s + 0.06), name="st", client=client, **options
    )


def assert_same(own, lake, table, index, tolerance=0.0):
    """An own index and a built-in one have the same rows, but for the name."""
    expected = lake.table(table).filter(index=index).drop("index").collect()
    assert expected.height
    found = own.table(table).drop("index").collect()
    assert_frame_equal(found, expected, rel_tol=tolerance, abs_tol=tolerance)


@pytest.fixture(scope="module")
def st(lake, client):
    return own_st(lake, client, amplitude=True)


@pytest.mark.parametrize(
    "table", ["changes", "profiles", "regions", "time_courses", "recovery", "recovery_groups"]
)
def test_st_written_anew_gives_the_built_in_tables(st, lake, table):
    assert_same(st, lake, table, "st_j60_uv", 1e-3)


def test_it_gives_each_usable_beat_its_built_in_value(st, lake):
    values, measures = st.table("values").collect(), lake.table("measures").collect()
    assert values.columns == ["recording", "patient", "beat", "lead", "time_s", "usable", "st"]
    expected = measures.select(*ORDER, st=pl.when("usable").then("st_j60_uv").cast(pl.Float64))
    assert_frame_equal(values.select(*ORDER, "st"), expected, abs_tol=1e-3)
    assert st.indices == ["st"]


def test_windows_and_spilling_change_nothing(st, lake, client, monkeypatch):
    monkeypatch.setattr(calls, "MAX_WINDOW_S", 13.0)
    monkeypatch.setattr(own_run, "MAX_HELD_BYTES", 0)
    values = own_st(lake, client, leads=["V2", "loop"]).table("values")
    assert "parquet" in values.explain().lower()
    expected = st.table("values").filter(pl.col("lead").is_in(["V2", "loop"]))
    assert_frame_equal(values.collect(), expected.collect(), check_exact=True)


def test_patients_keep_their_order_whichever_task_ends_first(st, lake, client, monkeypatch):
    def scrambled(what, task, work, *_, receive):
        for units in (work.take([2, 0]), work.take([1])):
            while units:
                receive(outcome := task(units))
                del units[: outcome.n_done]

    monkeypatch.setattr(own_run, "dispatch", scrambled)
    own = own_st(lake, client, amplitude=True)
    for name in ("values", "changes"):
        assert_frame_equal(own.table(name).collect(), st.table(name).collect(), check_exact=True)


def test_a_function_that_kills_its_worker_is_named(lake):
    with local_client(1) as client, pytest.raises(cohort.CohortError, match=r"function.*crashed"):
        lake.map_recordings(lambda _: os._exit(1), client=client)


def test_an_own_index_may_have_a_built_in_name(st, lake, client):
    own = lake.map_beats(
        lambda b: {"qrs_ms": b.level_uv(b.qrs_end_s + 0.06)}, amplitude=True, client=client
    )
    for name in ("changes", "profiles"):
        assert_frame_equal(*(each.table(name).drop("index").collect() for each in (own, st)))


def test_two_patients_in_one_file_both_get_their_changes(small_cohort, tmp_path, client):
    source = small_cohort / "source"
    rows = pl.read_csv(source / "manifest.csv").filter(patient="sim001")
    rows = rows.with_columns(path=f"{source}/" + pl.col("path"))
    pl.concat([rows, rows.with_columns(patient=pl.lit("twin"))]).write_csv(tmp_path / "m.csv")
    lake = cohort.run(tmp_path / "m.csv", tmp_path, client, report=False)
    own = own_st(lake, client, amplitude=True)
    assert set(own.table("changes").collect()["patient"]) == {"sim001", "twin"}
    assert_same(own, lake, "changes", "st_j60_uv", 1e-3)


def test_a_beats_samples_line_up_with_its_marks(lake, client):
    def peaks(beat):
        return {
            "nearest": beat.signal_uv[np.abs(beat.times_s - beat.r_s).argmin()],
            "highest": beat.between(beat.r_s - 0.002, beat.r_s + 0.002).max(),
            "point": beat.level_uv(beat.r_s, window_ms=0),
            "n_samples": beat.signal_uv.size,
            "endless": np.inf,
        }

    values = lake.map_beats(peaks, leads="V5", client=client).table("values")
    rows = values.join(lake.table("measures"), on=ORDER).filter("usable").collect()
    for name in ("nearest", "highest", "point"):
        assert rows[name].to_numpy() == pytest.approx(rows["r_amp_uv"].to_numpy(), rel=1e-5)
    assert set(rows["n_samples"]) == {0.4 * 500 + 0.8 * 500 + 1}
    assert rows["endless"].count() == 0


def test_a_missing_mark_gives_null_and_never_zero(lake, client):
    own = lake.map_beats(lambda b: b.between(np.nan, b.time_s).sum(), leads="I", client=client)
    assert own.indices == []
    assert own.table("profiles").collect().is_empty()
    assert own.table("exclusions").collect()["reason"].to_list() == ["too_few_beats"] * 3


def test_a_recordings_column_gives_the_built_in_changes(lake, client):
    own = lake.map_recordings(
        lambda r: r.measures.select("lead", "time_s", mine="r_amp_uv").reverse(),
        amplitude=["mine"],
        client=client,
    )
    assert_same(own, lake, "changes", "r_amp_uv")


def test_an_indexs_name_does_not_decide_its_normalisation(lake, client):
    own = lake.map_recordings(
        lambda r: r.measures.select("lead", "time_s", "r_amp_uv", mine="r_amp_uv"), client=client
    )
    named, mine = (own.table("changes").filter(index=name).collect() for name in own.indices)
    built_in = lake.table("changes").filter(index="r_amp_uv").collect()
    assert named["delta"].equals(mine["delta"])
    assert not named["delta"].equals(built_in["delta"])


@pytest.mark.parametrize("amplitude", [True, False])
def test_an_own_index_may_have_a_built_in_ones_name(lake, client, amplitude):
    def twice_st(beat):
        return 2 * beat.level_uv(beat.qrs_end_s + 0.06)

    named, other = (
        lake.map_beats(twice_st, name=name, amplitude=amplitude, leads=["V2"], client=client)
        for name in ("st_j80_uv", "other")
    )
    values = [own.table("values").collect()[own.indices[0]] for own in (named, other)]
    assert values[0].drop_nulls().len() and values[0].equals(values[1])
    assert_frame_equal(*(own.table("changes").drop("index").collect() for own in (named, other)))


def test_a_recording_can_give_one_row(lake, client):
    def describe(recording):
        tail_uv = recording.read_uv(recording.duration_s - 2, 1e9, "V2")
        return {"n_tail": tail_uv.size, "n_leads": recording.read_uv(0, 1).shape[0]}

    own = lake.map_recordings(describe, client=client)
    names = lake.table("recordings").select("recording", "patient").collect().rows()
    n_leads = lake.table("measures").collect()["lead"].n_unique()
    assert own.table("values").collect().rows() == [(*pair, 1000, n_leads) for pair in names]


def test_corrections_and_settings_reach_own_indices(study, client, tmp_path):
    (tmp_path / "review.csv").write_text(
        "action,reason,patient,recording,lead,start_s,end_s\n"
        "exclude,withdrawn,sim001,,,,\n"
        "exclude,wrong file,,records/sim002_control,,,\n"
        "exclude,loose,,records/sim003_occlusion,V2,12,20\n"
    )
    lake = study.run(corrections=tmp_path / "review.csv", preset="pueyo")
    own = own_st(lake, client, amplitude=True)
    assert_same(own, lake, "changes", "st_j60_uv", 1e-3)

    grid = lake.map_recordings(
        lambda r: {"lead": "V2", "time_s": np.arange(10.25, 22), "x": 1.0}, client=client
    )
    values = grid.table("values").collect()
    assert values["recording"].n_unique() == 3
    lost = values.filter(~pl.col("usable"), recording="records/sim003_occlusion")
    assert set(lost["time_s"]) >= set(np.arange(12.25, 20))


def test_imported_series_have_recordings_but_no_beats(lake, client, tmp_path):
    rows = lake.table("measures").filter("usable", recording="records/sim001_occlusion")
    rows.select("time_s", "lead", "st_j60_uv").sink_parquet(tmp_path / "s.parquet")
    (tmp_path / "m.csv").write_text(
        "patient,path,phase,start_s,end_s\na,s.parquet,control,,12\na,s.parquet,occlusion,12,\n"
    )
    series = cohort.run(tmp_path / "m.csv", tmp_path / "out", client, report=False)
    own = series.map_recordings(
        lambda r: r.measures.select("lead", "time_s", "st_j60_uv"), amplitude=True, client=client
    )
    assert_same(own, series, "changes", "st_j60_uv")
    with pytest.raises(cohort.JobError, match="use map_recordings"):
        own_st(series, client)
    with pytest.raises(cohort.CohortError, match="imported series, and has no signal"):
        series.map_recordings(lambda r: r.read_uv().max(), client=client)


def test_an_error_names_the_recording_lead_and_beat(lake, client):
    usable = lake.table("measures").filter("usable", recording="records/sim002_control", lead="V3")
    number = usable.collect()["beat"][5]

    def fragile(beat):
        return 1 / ((beat.recording, beat.number) != ("records/sim002_control", number))

    with pytest.raises(cohort.CohortError) as raised:
        lake.map_beats(fragile, leads=["V3"], client=client)
    for part in (f"records/sim002_control, lead V3, beat {number} ", "ZeroDivision", "in fragile"):
        assert part in str(raised.value)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda beat: beat.signal_uv, {}, "returned a ndarray"),
        (lambda beat: "1", {}, "returned a str"),
        (lambda beat: {"lead": 1}, {}, "cannot be named 'lead'"),
        (lambda beat: beat.level_uv(0.06), {}, "from the recording's start"),
        (lambda beat: 1, {"leads": "v2"}, "Did you mean 'V2'"),
        (lambda beat: {"area": 1}, {"leads": "I", "amplitude": "aera"}, "Did you mean 'area'"),
        (threading.Lock().acquire, {}, "cannot be sent to a worker"),
        (3, {}, "Give a function"),
    ],
)
def test_a_mistake_names_its_cause(lake, client, function, options, message):
    with pytest.raises(cohort.CohortError, match=message):
        lake.map_beats(function, client=client, **options)
