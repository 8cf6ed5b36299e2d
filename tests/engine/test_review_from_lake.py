"""Corrections that are checked, previewed and applied with nothing but the lake."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import cohort
from cohort.cli import main
from cohort.engine.cluster import Cluster
from cohort.engine.review import preview as previews
from cohort.engine.review.apply import apply_corrections
from cohort.engine.review.checking import applied_corrections, checked
from cohort.engine.review.preview import beat_shapes, preview, preview_episodes
from cohort.errors import JobError
from cohort.export.formats import write_csv
from cohort.report.reader import Reader
from cohort.report.sections.corrections import corrections, review_in_short
from cohort.sources.jobs.correction_files import rows_of, write_rows
from cohort.sources.jobs.load import load_jobs
from tests.lakes import assert_same_tables, run, tables_of
from tests.sources.support import write
from tests.support import data

OCCLUSION, CONTROL = "records/sim002_occlusion", "records/sim002_control"


def rows(lake, table, **equal):
    return lake.table(table).filter(True, **equal).collect()


def edit(action, recording=OCCLUSION, **cells):
    return {"action": action, "recording": recording, "reason": "seen", **cells}


@pytest.fixture(scope="module")
def reviewed(small_cohort, lake, tmp_path_factory, client):
    """The small cohort, run again with a file that has most kinds of correction."""
    folder = tmp_path_factory.mktemp("reviewed")
    shutil.copytree(small_cohort / "out", folder / "out")
    beats = rows(lake, "measures", recording=OCCLUSION, lead="V5", usable=True)
    time_s, t_end_s = beats["time_s"], beats["t_end_s"]
    edits = [
        edit("reviewed", "records/sim001_control"),
        edit("delete", time_s=time_s[5]),
        edit("delete", time_s=time_s[9]),
        edit("add", time_s=time_s[9] + 0.03),
        edit("move", time_s=time_s[12], lead="v5", mark="t_end", to_s=t_end_s[12] + 0.02),
        edit("delete", time_s=900),
        edit("swap", CONTROL, lead="V1", with_lead="V2"),
    ]
    write_rows(folder / "review.csv", edits)
    manifest = small_cohort / "source" / "manifest.csv"
    after = run(manifest, folder / "out", client, corrections=folder / "review.csv")
    return SimpleNamespace(lake=after, edits=edits, manifest=manifest)


def test_only_the_edited_recordings_are_computed(reviewed):
    assert reviewed.lake.summary.computed["beats"] == 2


def test_rows_are_checked_as_their_file_is(reviewed, lake):
    applied = applied_corrections(reviewed.lake)
    assert checked(lake, reviewed.edits) == checked(lake, rows_of(applied)) == applied
    with pytest.raises(JobError, match="row 2: there is no lead 'V9'"):
        checked(lake, [edit("exclude", lead="V9")])
    with pytest.raises(JobError, match=f"Did you mean '{CONTROL}'"):
        checked(lake, [edit("reviewed", CONTROL + "l")])


@pytest.mark.parametrize("recording", [OCCLUSION, CONTROL])
def test_a_preview_has_the_rows_of_a_run(reviewed, lake, recording):
    found = preview(lake, recording, applied_corrections(reviewed.lake))
    assert not found.is_excerpt
    for name in ("beats", "measures", "hfqrs", "correction_outcomes", "corrected_values"):
        stored = rows(reviewed.lake, name, recording=recording)
        assert_frame_equal(found.tables[name], stored, check_exact=True)


def test_readers_of_the_signal_see_a_swap(reviewed, lake, client):
    def shown(each, lead):
        return each.signals("control", [lead]).sel(patient="sim002")[0, :500].to_numpy()

    def highest(each, lead):
        found = each.map_beats(
            lambda beat: float(beat.signal_uv.max()), leads=[lead], client=client
        )
        return found.table("values").filter(recording=CONTROL).collect()[:, -1].median()

    np.testing.assert_array_equal(shown(reviewed.lake, "V1"), shown(lake, "V2"))
    drawn = Reader(reviewed.lake).ecg(CONTROL)
    np.testing.assert_array_equal(drawn.read_uv(0, 500)[drawn.leads.index("V1")], shown(lake, "V2"))
    assert highest(reviewed.lake, "V1") == pytest.approx(highest(lake, "V2"), abs=5)


def test_the_report_counts_what_was_changed(reviewed):
    lake = Reader(reviewed.lake)
    assert list(review_in_short(lake)) == [
        "1 of 6 recordings was marked as reviewed.",
        "After review, 5 corrections were applied.",
        "They added 1 beat, deleted 2 beats, moved 1 mark and swapped leads in 1 recording.",
        "1 correction matched nothing or could not be done.",
    ]
    said = [row[2] for row in next(corrections(lake)).rows]
    assert said[4:] == ["Delete the beat at 900.000 s (unmatched)", "Swap V1 and V2"]


def test_a_strip_has_its_seconds_and_the_tables_marks(reviewed):
    (axes,) = cohort.plot.strip(reviewed.lake, OCCLUSION, 10.5, leads=["V5"]).axes
    x_mm = {text.get_text(): text.get_position()[0] for text in axes.texts}
    (line,) = (line for line in axes.lines if line.get_label() == "T end")
    drawn_s = 11 + (line.get_xdata() - x_mm["11"]) / (x_mm["12"] - x_mm["11"])
    t_end_s = rows(reviewed.lake, "measures", recording=OCCLUSION, lead="V5")["t_end_s"]
    np.testing.assert_allclose(drawn_s, t_end_s.filter(t_end_s.is_between(10.5, 17.09)))


def test_an_erasure_takes_the_account_of_a_review(reviewed, tmp_path):
    shutil.copytree(reviewed.lake.url, tmp_path / "lake")
    assert main(["erase", str(tmp_path / "lake"), "--patient", "sim002", "--yes"]) == 0
    assert rows(cohort.open(tmp_path / "lake"), "corrections")["action"].to_list() == ["reviewed"]
    for table in ("correction_outcomes", "corrected_values"):
        assert reviewed.lake.has_rows(table)
        assert not list((tmp_path / "lake" / "results" / table).glob("*.parquet"))


def test_an_exported_table_is_a_corrections_file(reviewed, tmp_path):
    write_csv(reviewed.lake.table("corrections"), tmp_path / "c.csv")
    (job,) = load_jobs(reviewed.manifest, tmp_path, corrections=tmp_path / "c.csv")
    assert job.corrections == applied_corrections(reviewed.lake)


@pytest.fixture(scope="module")
def holter(tmp_path_factory, client):
    return run(data("mitdb", "119.hea"), tmp_path_factory.mktemp("holter"), client)


def test_an_excerpt_follows_a_shape_whose_beat_lies_outside(holter, monkeypatch):
    ectopic_s = rows(holter, "beats", label="ventricular")["time_s"]
    anchor = rows(holter, "measures", lead="MLII", usable=True).row(20, named=True)
    late_s = rows(holter, "beats", label="normal").filter(pl.col("time_s") > 1000)["time_s"][0]
    shift = {"lead": "MLII", "mark": "t_end", "to_s": anchor["t_end_s"] - 0.03, "scope": "shape"}
    edits = [
        edit("delete", "119", time_s=ectopic_s[0]),
        edit("relabel", "119", time_s=ectopic_s[3], label="paced", scope="shape"),
        edit("move", "119", time_s=anchor["time_s"], **shift),
        edit("move", "119", time_s=late_s, lead="V1", mark="t_end", to_s=round(late_s - 0.3, 3)),
    ]
    found = preview(holter, "119", given := checked(holter, edits), 1000)
    assert (found.is_excerpt, found.start_s, found.end_s) == (True, 940, 1060)
    monkeypatch.setattr(previews, "MAX_WHOLE_S", 1e9)
    whole = preview(holter, "119", given).tables
    inside = pl.col("time_s").is_between(945, 1055)
    own, full = (each["measures"].filter(inside, lead="MLII") for each in (found.tables, whole))
    np.testing.assert_allclose(own["time_s"], full["time_s"], atol=0.01)
    assert own["qt_ms"].median() == pytest.approx(full["qt_ms"].median(), abs=4)
    labels = [each["beats"].filter(inside)["label"].to_list() for each in (found.tables, whole)]
    assert labels[0] == labels[1] and "paced" in labels[0]
    outcomes = found.tables["correction_outcomes"]
    assert outcomes["number", "outcome"].rows() == [(2, "applied"), (3, "applied"), (4, "refused")]
    assert f"at {round(late_s - 0.3, 3)} s" in outcomes["detail"][2]
    shapes = beat_shapes(holter, "119")
    assert set(shapes.filter(shape=1)["time_s"]) <= set(ectopic_s)


def test_an_excerpt_does_not_show_a_move_of_a_shape_whose_beat_is_deleted(holter):
    at_s = rows(holter, "beats", label="normal")["time_s"][20]
    move = edit("move", "119", time_s=at_s, mark="t_end", by_ms=20, scope="shape")
    found = preview(holter, "119", checked(holter, [move, edit("delete", "119", time_s=at_s)]), 0)
    assert found.tables["correction_outcomes"]["outcome"].to_list() == ["unmatched", "applied"]


def test_episodes_are_previewed_on_the_stored_beats(holter):
    found = preview_episodes(holter, "119", checked(holter, [edit("reject", "119", time_s=1)]))
    assert_frame_equal(found["st_burden"], rows(holter, "st_burden"))
    assert found["correction_outcomes"]["outcome"].to_list() == ["unmatched"]


def test_a_series_is_previewed(tmp_path, client):
    lines = "".join(f"{k},V2,{k}\n" for k in range(1, 20))
    write(tmp_path / "s.csv", f"time_s,lead,st_j60_uv\n{lines}")
    lake = run(write(tmp_path / "m.csv", "patient,path,phase\n1,s.csv,rest"), tmp_path, client)
    found = preview(lake, "s", checked(lake, [edit("delete", "s", start_s=0, end_s=4.5)]))
    assert found.tables["measures"]["st_j60_uv"].to_list() == list(range(5, 20))


def test_applying_needs_no_source_and_gives_the_tables_of_a_run(reviewed, study, client):
    study.manifest.parent.rename(study.manifest.parent.with_name("elsewhere"))
    first, rest = (checked(study.lake, part) for part in (reviewed.edits[:2], reviewed.edits[2:]))
    told, options = [], {"cluster": Cluster(client)}
    _, between = apply_corrections(study.lake, first, **options)
    with ThreadPoolExecutor(1) as thread:
        options["progress"] = lambda *step: told.append(step)
        summary, after = thread.submit(apply_corrections, between, rest, **options).result()
    assert (summary.version, summary.computed["beats"], summary.notices) == (3, 2, ())
    assert_same_tables(after, tables_of(reviewed.lake))
    assert (told[0], told[-1]) == (("Recordings", 0, 2), ("Cohort tables", 1, 1))
    assert apply_corrections(after, rest, **options)[0].up_to_date

    study.manifest.parent.with_name("elsewhere").rename(study.manifest.parent)
    assert "leaves out 7 of the 7 corrections" in " ".join(study.run().summary.notices)
    summary, undone = apply_corrections(after, (), keep_earlier=False, **options)
    assert summary.computed == {}
    assert_same_tables(undone, tables_of(study.lake))


def test_a_review_keeps_covariates_and_failures_and_computes_no_recording(study, client):
    listed = pl.read_csv(study.manifest, infer_schema=False)
    broken = listed[:1].with_columns(patient=pl.lit("lost"), path=pl.lit("broken.edf"))
    write(study.manifest.with_name("broken.edf"), "no recording")
    listed.vstack(broken).with_columns(ward=pl.int_range(pl.len())).write_csv(study.manifest)
    before = study.run()
    given = checked(before, [edit("reviewed")])
    summary, after = apply_corrections(before, given, cluster=Cluster(client))
    assert summary.failures == before.summary.failures != {}
    assert not {"beats", "measures", "changes"} & summary.computed.keys()
    assert_same_tables(after, tables_of(after) | tables_of(before))
