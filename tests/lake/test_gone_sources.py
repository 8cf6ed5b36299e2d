"""Sources that go away, and runs that would make a worse version the newest."""

import json
import os
import shutil

import polars as pl
import pytest
from edfio import EdfAnnotation
from polars.testing import assert_frame_equal

import cohort
from cohort.cli import main
from cohort.engine.cluster import Cluster
from cohort.engine.gone import earlier_listing
from cohort.engine.run import run_jobs
from cohort.sources.listing import numbered
from cohort.sources.signals import channels
from cohort.study import Job
from tests.lake.wards import Ward, holdings, samples, write_record
from tests.lakes import assert_same_tables, tables_of
from tests.sources.collections.test_staff3 import write_sheet
from tests.sources.support import edf_signal, write_edf
from tests.support import ROOT

pytestmark = pytest.mark.slow

EVERYONE = {"one": ("Anna", 1), "two": ("Boris", 2), "three": ("Anna", 3), "four": ("Boris", 4)}
OTHER = {"measures.slope_window_ms": 12}


@pytest.fixture
def command(ward, capsys):
    def run(source, *more):
        code = main(["run", str(source), "--out", str(ward.out), "--json", *map(str, more)])
        printed = capsys.readouterr()
        return code, json.loads(printed.out), printed.err

    return run


def test_ingested_sources_may_be_deleted(ward, tmp_path, caplog):
    expected = tables_of(cohort.run(ward.listed(), tmp_path / "fresh", report=False))
    cohort.ingest(ward.manifest, ward.url)
    ward.empty()
    lake = ward.run()
    assert_same_tables(lake, expected)
    assert len(lake.summary.from_lake) == 4
    assert "4 of 4 recordings are gone" in caplog.text and "data/three" in caplog.text
    cohort.gc(ward.url, keep_last=1)
    ward.manifest.unlink()
    assert ward.run(ward.manifest).summary.up_to_date
    assert holdings(ward.run(ward.manifest, settings=OTHER)) == EVERYONE


@pytest.mark.parametrize("remove", [Ward.empty, lambda ward: shutil.rmtree(ward.data)])
def test_an_ingested_folder_may_be_deleted(ward, remove):
    cohort.ingest(ward.data, ward.url)
    remove(ward)
    assert holdings(ward.run(ward.data)) == {name: (name, n) for name, (_, n) in EVERYONE.items()}


def test_the_last_samples_are_served_and_only_if_no_file_has_changed(ward):
    ward.run()
    ward.add("one", "Anna", 11, "control")
    ward.run()
    for name in ("one", "two"):
        (ward.data / f"{name}.dat").unlink()
    header = ward.data / "two.hea"
    header.write_text(header.read_text().replace("1000/mV", "500/mV"))
    assert holdings(ward.run()) == EVERYONE | {"one": ("Anna", 11), "two": ("Boris", None)}


def test_samples_that_were_read_with_other_settings_are_not_served(ward):
    ward.run()
    ward.delete("one")
    assert list(ward.run(settings={"files.lead_names": ["II=V2"]}).summary.failures) == ["data/one"]
    assert holdings(ward.run()) == EVERYONE


def test_another_study_with_the_same_names_gets_no_samples_of_the_first(ward, tmp_path):
    ward.run()
    other = Ward(tmp_path / "other", ward.url)
    other.add("one", "Anna", 21)
    other.add("two", "Boris", 22)
    other.delete("two")
    assert holdings(other.run()) == {"one": ("Anna", 21), "two": ("Boris", None)}


def test_loosely_typed_paths_marks_and_series_outlast_their_files(ward, tmp_path):
    marks = [EdfAnnotation(0, None, "calm"), EdfAnnotation(4, None, "balloon")]
    write_edf(ward.data / "Marked.edf", [edf_signal(samples(5), fs_hz=250)], annotations=marks)
    beats = "".join(f"{time_s},V1,{90 + time_s}\n" for time_s in range(1, 9))
    (ward.data / "beats.csv").write_text(f"time_s,lead,qrs_ms\n{beats}")
    ward.manifest.write_text("patient,path,phase\nA,data/marked,\nB,data/beats.csv,rest\n")
    settings = {"files.phase_annotations": ["calm=control", "balloon=occlusion"]}
    fresh = cohort.run(ward.manifest, tmp_path / "fresh", settings=settings, report=False)
    assert fresh.table("stretches").collect()["phase"].to_list() == ["control", "occlusion", "rest"]
    cohort.ingest(ward.manifest, ward.url, settings=settings)
    ward.empty()
    assert_same_tables(ward.run(ward.manifest, settings=settings), tables_of(fresh))


def test_staff3_keeps_its_roles_when_records_are_deleted(ward, tmp_path):
    for number, name in enumerate(("001a", "001b", "001c", "001d", "002a", "002c", "002d")):
        write_record(ward.data / name, samples(10 + number))
    write_sheet(tmp_path, J11=3)
    sheet = next(tmp_path.glob("*.xlsx"))
    before = cohort.ingest(sheet, ward.url)
    assert before.has_rows("episodes") and before.has_rows("events")
    for delete in (lambda: ward.delete("001b", "001c"), ward.empty):
        delete()
        lake = cohort.ingest(sheet, ward.url)
        for name in ("recordings", "stretches", "episodes", "events"):
            assert_frame_equal(lake.table(name), before.table(name))


def test_a_frozen_lake_serves_its_samples(ward, tmp_path):
    shutil.copytree(ROOT / "storage" / "format-1", ward.url)
    old = cohort.open(ward.url)
    # The manifest is gone too, so the job is made from what the lake recalls of it.
    listing = earlier_listing(str(ward.url), old.provenance["source"]).listing
    job = Job("old", old.settings, tuple(listing.sources.values()), numbered(listing.entries))
    ((summary, lake),) = run_jobs([job], str(ward.url), Cluster(), "old")
    assert (len(summary.from_lake), summary.failures) == (3, {})
    columns = ["recording", "patient", "content_hash"]
    assert (
        lake.table("recordings")
        .collect()[columns]
        .equals(old.table("recordings").collect()[columns])
    )


@pytest.mark.parametrize("are_gone", [False, True])
def test_channels_that_the_first_release_misread_are_not_kept(ward, tmp_path, are_gone):
    for name, label in (("one", "D3"), ("two", "Fpz-Cz")):
        write_record(ward.data / name, samples(EVERYONE[name][1]), label)
    expected = tables_of(cohort.run(ward.listed(), tmp_path / "fresh", report=False))
    with pytest.MonkeyPatch.context() as first:
        first.setattr("cohort.engine.keys.INGEST_VERSION", 1)
        first.setattr("cohort.engine.ingest.samples_hash_of", lambda _: None)
        first.setattr("cohort.sources.signals.channels.standard_leads", lambda labels, _: labels)
        first.setattr("cohort.sources.signals.channels._may_be_ecg", lambda *_: True)
        first.setattr(channels, "_described", channels._described.__wrapped__)  # its cache
        assert {"D3", "Fpz-Cz"} < set(ward.run().table("measures").collect()["lead"])
    if are_gone:
        ward.empty()
    lake = ward.run()
    assert set(lake.table("measures").collect()["lead"]) == {"II", "III"}
    assert_same_tables(lake, expected)
    assert (len(lake.summary.from_lake), lake.summary.computed["signal"]) == (4 * are_gone, 2)
    assert cohort.gc(ward.url, keep_last=1).last_copies == ()
    assert ward.run().summary.computed == {}


def test_a_run_that_could_process_nothing_replaces_nothing(ward, command):
    ward.run()
    report = ward.out / "report.html"
    report.write_text("the good report")
    for header in ward.data.glob("*.hea"):
        header.write_text("garbled")
    code, outcome, log = command(ward.manifest)
    assert (code, outcome["version"], outcome["set_aside"], outcome["report"]) == (1, 1, True, None)
    assert "version 1 stays the newest" in log
    assert set(ward.run(report=True).table("recordings").collect()["status"]) == {"failed"}
    ward.empty()
    assert command(ward.data)[0] == 2
    assert cohort.gc(ward.url, keep_last=1).last_copies == ()
    assert (report.read_text(), ward.holds()) == ("the good report", EVERYONE)


def test_a_folder_that_cannot_be_listed_is_an_error(ward, monkeypatch):
    ward.add("locked/five", "Chiara", 5)
    scandir = os.scandir

    def refusing(folder):
        if str(folder).endswith("locked"):
            raise PermissionError(13, "Permission denied")
        return scandir(folder)

    monkeypatch.setattr(os, "scandir", refusing)
    with pytest.raises(cohort.JobError, match=r"locked cannot be listed \(Permission denied"):
        ward.run(ward.data)


def test_a_dangling_link_is_a_failed_recording(ward):
    for name in ("unmounted", "five.edf", "one.atr"):
        (ward.data / name).symlink_to("/nowhere/at/all")
    assert list(ward.run(ward.data).summary.failures) == ["five", "unmounted"]


def test_fewer_recordings_and_forgotten_corrections_are_pointed_out(ward, command, tmp_path):
    corrections = tmp_path / "corrections.csv"
    corrections.write_text("action,patient,lead,reason\nexclude,Anna,II,noise\n")
    assert ward.run(corrections=corrections).summary.notices == ()
    assert cohort.ingest(ward.manifest, ward.url).summary.notices == ()
    del ward.rows["two"]
    ward.rename("four", "renamed")
    code, outcome, log = command(ward.listed())
    assert (code, outcome["left_out"]) == (0, ["data/two"])
    for text in (log, str(outcome["notices"]), (ward.out / "report.html").read_text()):
        assert "fewer recordings than version 2: 3 where that has 4" in text
        assert "leaves out 2 of the 2 corrections that version 1 applied" in text


def test_a_second_study_is_pointed_out_under_every_preset(ward, tmp_path):
    ward.run()
    other = Ward(tmp_path / "other", ward.url)
    for number in range(10, 15):
        other.add(f"r{number}", "Chiara", number)
    job = other.listed().with_name("job.toml")
    job.write_text('source = "list.csv"\npresets = ["pueyo", "romero"]\n')
    (notice,) = other.run(job).summary.notices
    assert "lacks 4 of the 4 recordings of version 1" in notice


def test_gc_names_the_last_copies(ward, capsys):
    ward.run()
    del ward.rows["two"]
    ward.rename("one", "renamed")
    ward.add("three", "Anna", 13, "occlusion")
    ward.run(settings={"files.lead_names": ["II=V2"]})
    assert cohort.gc(ward.url).last_copies == ()
    for more, words in ((["--dry-run"], "would lose"), ([], "lost")):
        assert main(["gc", str(ward.url), "--keep", "1", *more]) == 0
        ending = f"{words} their last copy in the lake:\n  data/three\n  data/two\n"
        assert capsys.readouterr().out.endswith(ending)


def test_the_users_files_in_a_lake_are_never_removed(ward):
    ward.run()
    names = ["signals/report.html", "results/beats/mine.parquet", "leases/mine.json", "notes.txt"]
    mine = [ward.url / name for name in (*names, "catalogue/kind=run/mine.parquet")]
    for path in mine:
        path.write_text("mine")
    inner = cohort.ingest(ward.manifest, ward.url / "results" / "out" / "lake")
    cohort.gc(ward.url, keep_last=1)
    cohort.erase(ward.url, "Anna")
    assert all(path.exists() for path in mine)
    assert holdings(inner) == EVERYONE


def test_swapped_folders_are_read_again(ward, monkeypatch):
    ward.rows = {}
    ward.add("left/ecg", "Anna", 1)
    ward.add("right/ecg", "Boris", 2)
    stat = os.stat

    class Coarse:
        """A clock that ticks too slowly to tell the files apart."""

        st_mtime_ns = st_ctime_ns = 0

        def __init__(self, *arguments, **options):
            self._status = stat(*arguments, **options)

        def __getattr__(self, name):
            return getattr(self._status, name)

    def coarse(path, **options):
        return (Coarse if "/ecg." in str(path) else stat)(path, **options)

    monkeypatch.setattr(os, "stat", coarse)
    ward.run()
    for old, new in (("left", "aside"), ("right", "left"), ("aside", "right")):
        (ward.data / old).rename(ward.data / new)
    assert holdings(ward.run()) == {"left/ecg": ("Anna", 2), "right/ecg": ("Boris", 1)}


def test_a_parent_behind_a_link_is_the_one_that_the_shell_finds(ward, tmp_path):
    (tmp_path / "far" / "inner").mkdir(parents=True)
    write_record(tmp_path / "far" / "one", samples(7))
    (ward.data / "link").symlink_to(tmp_path / "far" / "inner")
    paths = ("data/link/../one.hea", "data/one.hea", f"{ward.data}/link/../one", "far/../data/one")
    rows = pl.DataFrame({"patient": "Anna", "path": paths, "phase": "control"})
    rows.write_csv(ward.manifest)
    assert holdings(ward.run(ward.manifest)) == {"link/../one": ("Anna", 7), "one": ("Anna", 1)}
    rows[:1].with_columns(path=pl.lit("../one.hea")).write_csv(ward.data / "link" / "list.csv")
    assert holdings(ward.run(ward.data / "link" / "list.csv")) == {"../one": ("Anna", 7)}


def test_a_backslash_in_the_lakes_path_is_refused_before_anything_is_written(ward, tmp_path):
    (odd := tmp_path / "a\\b").mkdir()
    (tmp_path / "link").symlink_to(odd)
    for folder in (odd, tmp_path / "link"):
        with pytest.raises(cohort.JobError, match="cannot hold a backslash"):
            cohort.run(ward.listed(), folder)
    assert not list(odd.iterdir())
